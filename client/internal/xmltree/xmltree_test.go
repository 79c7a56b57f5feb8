package xmltree

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding/unicode"
)

const document = `<a xmlns="urn:x"><b id="1">Zürich &amp; Co</b><c/></a>`

func utf16(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
	text, _ = unicode.UTF16(order, mark).NewEncoder().String(text)
	return text
}

func declared(encoding string) string { return `<?xml version="1.0" encoding="` + encoding + `"?>` }

var latin1 = strings.Replace(document, "ü", "\xfc", 1)

var variants = map[string]string{
	"declaration":           declared("utf-8") + "\r\n" + document + "\r\n",
	"blank line first":      "\r\n  " + declared("UTF-8") + document,
	"byte-order mark":       "\uFEFF" + declared("UTF-8") + document,
	"mark over declaration": "\uFEFF" + declared("ISO-8859-1") + document,
	"UTF-16LE":              utf16(unicode.LittleEndian, unicode.UseBOM, declared("UTF-16")+document+"\r\n"),
	"UTF-16BE":              utf16(unicode.BigEndian, unicode.UseBOM, declared("UTF-16")+document),
	"UTF-16LE, no mark":     utf16(unicode.LittleEndian, unicode.IgnoreBOM, declared("UTF-16LE")+document),
	"UTF-16BE, no mark":     utf16(unicode.BigEndian, unicode.IgnoreBOM, document),
	"UTF-16 called UTF-8":   utf16(unicode.LittleEndian, unicode.UseBOM, declared("UTF-8")+document),
	"UTF-16, framed":        utf16(unicode.LittleEndian, unicode.UseBOM, document) + "\r\n",
	"UTF-8 called UTF-16":   declared("utf-16") + document,
	"Latin-1":               declared("ISO-8859-1") + latin1,
	"Windows-1252":          declared("windows-1252") + latin1,
	"Latin-1 by media type": string(WithCharset([]byte(latin1), "iso-8859-1")),
	"Latin-1 said twice":    string(WithCharset([]byte(declared("latin1")+latin1), "ISO_8859-1")),
	"C string":              document + "\x00",
	"prefix":                `<p:a xmlns:p="urn:x"><p:b p:id='1'>Z&#252;rich &amp; Co</p:b><p:c></p:c></p:a>`,
	"comments and CDATA":    `<!-- x --><a xmlns="urn:x"><?pi?><b id="1">Zü<!-- y -->rich <![CDATA[&]]> Co</b><c/></a><!-- z -->`,
	"white space":           "<a xmlns='urn:x'>\n\t<b id=' 1 '>\r\n Zürich &amp; Co\n</b>\n<c> </c></a>",
}

func TestVariantsReadTheSame(t *testing.T) {
	want := &Node{Name: "a", Space: "urn:x", Children: []*Node{
		{Name: "b", Space: "urn:x", Text: "Zürich & Co", attributes: []attribute{{"id", "1"}}},
		{Name: "c", Space: "urn:x"},
	}}
	for name, text := range variants {
		got, err := Parse([]byte(text))
		if diff := cmp.Diff(want, got, cmp.AllowUnexported(Node{}, attribute{})); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func nested(depth int) string { return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) }

func TestRefusals(t *testing.T) {
	if _, err := Parse([]byte(nested(32))); err != nil {
		t.Error(err)
	}
	for text, cause := range map[string]string{
		"":          "no element",
		"<a>":       "line 1: unexpected EOF",
		"<a>\n</b>": "line 2",
		"<a/><a/>":  "second root",
		"<a/>x":     "outside",
		nested(33):  "deeper than 32",
		`<!DOCTYPE a [<!ENTITY e "x">]><a>&e;</a>`:                   "DOCTYPE",
		utf16(unicode.BigEndian, unicode.UseBOM, "<!DOCTYPE a><a/>"): "DOCTYPE",
		"<a>&e;</a>":                "entity",
		"<a>&#27;</a>":              "illegal character",
		latin1:                      "UTF-8",
		declared("EBCDIC") + "<a/>": "EBCDIC",
		"<" + strings.Repeat("n", 9999) + "></b>": "malformed",
		"<a/>" + strings.Repeat(" ", maxSize):     "longer",
	} {
		if _, err := Parse([]byte(text)); err == nil || !strings.Contains(err.Error(), cause) || len(err.Error()) > 200 {
			t.Errorf("%.30q: got %.300v, want a short error with %q", text, err, cause)
		}
	}
}

func TestLookups(t *testing.T) {
	root, err := Parse([]byte(`<a xmlns="urn:x" xmlns:v="urn:vendor"><v:b>vendor</v:b><c>1</c><b xmlns="">2</b></a>`))
	if err != nil {
		t.Fatal(err)
	}
	root.DropExtensions()
	if got := root.All("b", "c"); len(got) != 2 || got[0].Text != "1" || root.Child("b").Value() != "2" {
		t.Errorf("got %s", Marshal(root, ""))
	}
	absent := root.Child("none")
	if _, found := absent.Attr("x"); found || absent.Child("b") != nil || absent.All("b") != nil || absent.Value() != "" {
		t.Error("an absent element has content")
	}
}

func TestParseBool(t *testing.T) {
	for text, want := range map[string]bool{"true": true, "\t1\n": true, "True": true, "false": false, "0": false} {
		if got, err := ParseBool(text); err != nil || got != want {
			t.Errorf("%q: got %t, %v", text, got, err)
		}
	}
	if _, err := ParseBool("yes"); err == nil {
		t.Error("yes was read")
	}
}

func TestMarshalEscapes(t *testing.T) {
	got := string(Marshal(E("a", nil, T("b", "</b><c/>\r\n--part\x1b").With("id", `" x="`), E("d")), "urn:x"))
	want := `<?xml version="1.0" encoding="UTF-8"?>` + "\r\n" +
		`<a xmlns="urn:x"><b id="&#34; x=&#34;">&lt;/b&gt;&lt;c/&gt;&#xD;&#xA;--part` + "\uFFFD</b><d/></a>"
	if got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func FuzzParse(f *testing.F) {
	for _, text := range variants {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		root, err := Parse(body)
		if err != nil {
			return
		}
		again, err := Parse(Marshal(T("a", root.Text), ""))
		if err != nil || again.Text != root.Text {
			t.Errorf("the text %q does not survive writing: %v", root.Text, err)
		}
	})
}
