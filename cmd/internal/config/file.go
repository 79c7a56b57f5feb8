package config

import (
	"time"

	"mcpttd/api"
	"mcpttd/internal/tomlfile"
	"mcpttd/radio"
)

// file is the configuration as it is written. A key is reported as needing a
// restart unless its field has the tag `reload:"applied"`, so a new key cannot be
// forgotten by the reload.
type file struct {
	SIP       sipTable       `toml:"sip"`
	Users     []userTable    `toml:"user" reload:"applied"`
	Radio     radioTable     `toml:"radio"`
	Listening listeningTable `toml:"listening"`
	Calls     callsTable     `toml:"calls"`
	Store     struct {
		Path string `toml:"path"`
	} `toml:"store"`
	API struct {
		Socket string `toml:"socket"`
		Group  string `toml:"group,omitempty"`
	} `toml:"api"`
	Log struct {
		Level  string    `toml:"level" reload:"applied"`
		Format LogFormat `toml:"format"`
	} `toml:"log"`
	Metrics struct {
		Listen string `toml:"listen,omitempty"`
	} `toml:"metrics"`
	Power struct {
		Sleep Sleep `toml:"sleep"`
	} `toml:"power"`
}

type sipTable struct {
	Mode        string            `toml:"mode"`
	Listen      string            `toml:"listen"`
	Proxy       string            `toml:"proxy,omitempty"`
	Transport   string            `toml:"transport"`
	TCPWhenLong bool              `toml:"tcp_when_long"`
	Trusted     []string          `toml:"trusted,omitempty"`
	Register    bool              `toml:"register"`
	Expires     tomlfile.Duration `toml:"expires"`
	KeepAlive   tomlfile.Duration `toml:"keep_alive"`
	CAFile      string            `toml:"ca_file,omitempty"`
	CertFile    string            `toml:"cert_file,omitempty"`
	KeyFile     string            `toml:"key_file,omitempty"`
}

type userTable struct {
	MCPTTID         string     `toml:"mcptt_id"`
	PublicID        string     `toml:"public_id"`
	Server          string     `toml:"server,omitempty"`
	ClientID        string     `toml:"client_id,omitempty"`
	Username        string     `toml:"username,omitempty"`
	PasswordFile    string     `toml:"password_file,omitempty"`
	AccessTokenFile string     `toml:"access_token_file,omitempty"`
	KMSFiles        []string   `toml:"kms_files,omitempty"`
	AllowUIDs       *[]account `toml:"allow_uids"`
	Location        *bool      `toml:"location"`
}

type radioTable struct {
	Backend   Backend `toml:"backend"`
	Interface string  `toml:"interface"`
	ROHC      string  `toml:"rohc"`
	Sim       struct {
		Areas []uint16 `toml:"areas,omitempty"`
	} `toml:"sim"`
	ModemManager struct {
		Modem   string   `toml:"modem,omitempty"`
		Dialect string   `toml:"dialect"`
		ATPort  string   `toml:"at_port,omitempty"`
		MinRSRP *float64 `toml:"min_rsrp"`
		MinSNR  *float64 `toml:"min_snr"`
		GPS     bool     `toml:"gps"`
	} `toml:"modemmanager"`
	Cells []cellTable `toml:"cells,omitempty" reload:"applied"`
}

type cellTable struct {
	PLMN     radio.PLMN `toml:"plmn"`
	TAC      *uint32    `toml:"tac"`
	Cell     *uint64    `toml:"cell"`
	Areas    []uint16   `toml:"areas,omitempty"`
	MBSAreas []string   `toml:"mbs_areas,omitempty"`
}

type listeningTable struct {
	Hold          tomlfile.Duration `toml:"hold"`
	MaxLoss       int               `toml:"max_loss"`
	SpeechTimeout tomlfile.Duration `toml:"speech_timeout"`
}

type callsTable struct {
	Ports  string   `toml:"ports"`
	Codecs []string `toml:"codecs"`
}

func defaults() file {
	var f file
	f.SIP = sipTable{Mode: "own", Listen: ":5060", Transport: "udp", TCPWhenLong: true, Register: true}
	f.SIP.Expires.Duration = time.Hour
	f.SIP.KeepAlive.Duration = 25 * time.Second
	f.Radio.ROHC = "off"
	f.Radio.ModemManager.Dialect = "none"
	f.Listening.Hold.Duration = 2 * time.Second
	f.Listening.MaxLoss = 20
	f.Listening.SpeechTimeout.Duration = time.Second
	f.Calls = callsTable{Ports: "30000-39999", Codecs: []string{"AMR-WB/16000"}}
	f.Store.Path = DefaultStore
	f.API.Socket = api.DefaultSocket
	f.Log.Level = "info"
	f.Log.Format = LogText
	f.Power.Sleep = SleepWithdraw
	return f
}
