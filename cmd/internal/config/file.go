package config

import (
	"time"

	"mcpttd/api"
	"mcpttd/internal/tomlfile"
	"mcpttd/radio"
)

// file is the configuration as it is written.
type file struct {
	SIP       sipTable    `toml:"sip"`
	Users     []userTable `toml:"user"`
	Radio     radioTable  `toml:"radio"`
	Listening struct {
		Hold tomlfile.Duration `toml:"hold"`
	} `toml:"listening"`
	Store struct {
		Path string `toml:"path"`
	} `toml:"store"`
	API struct {
		Socket string `toml:"socket"`
		Group  string `toml:"group"`
	} `toml:"api"`
	Log struct {
		Level  string    `toml:"level"`
		Format LogFormat `toml:"format"`
	} `toml:"log"`
	Metrics struct {
		Listen string `toml:"listen"`
	} `toml:"metrics"`
	Power struct {
		Sleep Sleep `toml:"sleep"`
	} `toml:"power"`
}

type sipTable struct {
	Mode      string            `toml:"mode"`
	Listen    string            `toml:"listen"`
	Proxy     string            `toml:"proxy"`
	Transport string            `toml:"transport"`
	Trusted   []string          `toml:"trusted"`
	Register  bool              `toml:"register"`
	Expires   tomlfile.Duration `toml:"expires"`
	KeepAlive tomlfile.Duration `toml:"keep_alive"`
	CAFile    string            `toml:"ca_file"`
	CertFile  string            `toml:"cert_file"`
	KeyFile   string            `toml:"key_file"`
}

type userTable struct {
	MCPTTID         string   `toml:"mcptt_id"`
	PublicID        string   `toml:"public_id"`
	Username        string   `toml:"username"`
	PasswordFile    string   `toml:"password_file"`
	AccessTokenFile string   `toml:"access_token_file"`
	KMSFiles        []string `toml:"kms_files"`
	AllowUIDs       []uint32 `toml:"allow_uids"`
	Location        *bool    `toml:"location"`
}

type radioTable struct {
	Backend   Backend `toml:"backend"`
	Interface string  `toml:"interface"`
	ROHC      string  `toml:"rohc"`
	Sim       struct {
		Areas []uint16 `toml:"areas"`
	} `toml:"sim"`
	ModemManager struct {
		Modem   string   `toml:"modem"`
		Dialect string   `toml:"dialect"`
		ATPort  string   `toml:"at_port"`
		MinRSRP *float64 `toml:"min_rsrp"`
		MinSNR  *float64 `toml:"min_snr"`
		GPS     bool     `toml:"gps"`
	} `toml:"modemmanager"`
	Cells []cellTable `toml:"cells"`
}

type cellTable struct {
	PLMN     radio.PLMN `toml:"plmn"`
	TAC      *uint32    `toml:"tac"`
	Cell     *uint64    `toml:"cell"`
	Areas    []uint16   `toml:"areas"`
	MBSAreas []string   `toml:"mbs_areas"`
}

func defaults() file {
	var f file
	f.SIP.Mode = "own"
	f.SIP.Listen = ":5060"
	f.SIP.Transport = "udp"
	f.SIP.Register = true
	f.Radio.ROHC = "off"
	f.Radio.ModemManager.Dialect = "none"
	f.Listening.Hold.Duration = 2 * time.Second
	f.Store.Path = "/var/lib/mcpttd/state.db"
	f.API.Socket = api.DefaultSocket
	f.Log.Level = "info"
	f.Log.Format = LogText
	f.Power.Sleep = SleepWithdraw
	return f
}
