package tree

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
)

func TestNamesWithOneHashStayApart(t *testing.T) {
	var a, b string
	for i, seen := 0, map[keyHash]string{}; a == ""; i++ {
		b = "N" + strconv.Itoa(i)
		hash := hashOf([]byte(b))
		a, seen[hash] = seen[hash], b
	}
	x := &nameIndex{upcase: DefaultUpcase(), first: map[keyHash]slot{}}
	expect := func(name string, want slot) {
		t.Helper()
		if s, ok := x.find(strings.ToLower(name)); ok != (want != 0) || ok && s != want || x.isTaken(name) != ok {
			t.Errorf("%s leads to %d, %t; want %d", name, s, ok, want)
		}
	}
	x.add(child{Names{Name: a}, 1})
	expect(b, 0)
	x.add(child{Names{Name: "long name", Alias: b}, 2})
	expect(a, 1)
	expect(b, 2)
	x.remove(1)
	expect(a, 0)
	expect(b, 2)
}

func TestAnIndexStaysSmallThroughChurn(t *testing.T) {
	const children, slotsEach, bytesEach = 2000, 4, 100
	x := &nameIndex{upcase: DefaultUpcase(), first: map[keyHash]slot{}}
	random, names := rand.New(rand.NewPCG(1, 1)), make([]string, children)
	for i := range 10 * children {
		number := i
		if i >= children {
			number = random.IntN(children)
			x.remove(slot(number * slotsEach))
		}
		names[number] = fmt.Sprintf("photograph-%06d.jpg", i)
		x.add(child{Names{Name: names[number]}, slot(number * slotsEach)})
	}
	listed := 0
	for c := range x.from(0) {
		if s, ok := x.find(c.Name); !ok || s != c.slot || c.Name != names[listed] {
			t.Fatalf("child %d is %+v, and leads to %d, %t; want %s", listed, c, s, ok, names[listed])
		}
		listed++
	}
	if listed != children || x.Footprint() > children*bytesEach {
		t.Errorf("%d children take %d bytes", listed, x.Footprint())
	}
}
