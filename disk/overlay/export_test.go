package overlay

// New lets the tests put an overlay on a simulated file.
var New = newOverlay
