// Package radio names what a modem deals in (bearers, service areas, cells)
// and defines the [Backend] through which the daemon drives one.
//
// LTE eMBMS and 5G MBS are one model here: a bearer is known by its system and
// its ID, and "bearer" also stands for what TS 24.379 14B calls an MBS session.
package radio
