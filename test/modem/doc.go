// Package modem runs the real ModemManager for a test: on a dbus-daemon of its
// own, with scripted modems, and with no look at the machine's bus or devices.
//
// The modems answer as the dialects' descriptions say. They are no evidence of
// what a physical one does.
package modem
