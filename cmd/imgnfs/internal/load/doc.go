// Package load tests, under load, that an NFS server runs each request once.
//
// Each client has one socket and several slots. A slot makes one call at a time, in a folder that no
// other slot touches, so its model of that folder is exact and no search for an order of events is
// needed. It works in rounds: it makes a folder, runs operations that follow from the seed, compares
// the folder with the model, and removes it. Nothing grows with the length of a run.
//
// When the server contradicts the model, the slot looks for a call with a copy that could have run
// after a later change. That decides the kind of finding, or that there is none because the server
// had an excuse. Either way the model no longer holds, so the slot starts its next round.
//
// To test a server across its restarts, a slot also keeps its last few changes, and sends them again after each.
package load
