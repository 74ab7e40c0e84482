"""The kernel's side of a volume with casefold, encrypt, inline_data, quota and project.

Usage: ext_features.py make|check DEVICE, in the volume's root.
"""
import collections
import ctypes
import fcntl
import os
import struct
import subprocess
import sys

FS_IOC_ADD_ENCRYPTION_KEY = 0xC0506617
FS_IOC_SET_ENCRYPTION_POLICY = 0x800C6613
Q_GETQUOTA = 0x800007
USER, GROUP, PROJECT = range(3)

# Each name, and another spelling of it.
SPELLINGS = [
    ("Stra\u00dfe".encode(), b"STRASSE"),
    ("K\u00f6ln\u2764\ufe0f".encode(), "KO\u0308LN\u2764".encode()),
    ("\u13a0\u2065\ud55c".encode(), "\uab70\u1112\u1161\u11ab".encode()),
    ("\u0390".encode() * 100 + b"A", "\u0390".encode() * 100 + b"a"),
    ("\u00c9".encode() + b"\xa9C", "\u00e9".encode() + b"\xa9c"),
    (b"Caf\xe9", b"Caf\xe9"),
]


def store(path, data=b""):
    with open(path, "wb") as f:
        f.write(data)


def load(path):
    with open(path, "rb") as f:
        return f.read()


def ioctl(path, request, argument):
    fd = os.open(path, os.O_RDONLY)
    fcntl.ioctl(fd, request, argument)
    os.close(fd)


def add_key():
    argument = bytearray(struct.pack("<I36xI36x", 2, 64) + bytes(range(64)))
    ioctl(".", FS_IOC_ADD_ENCRYPTION_KEY, argument)
    return argument[8:24]


def make():
    for name in "folded", "vault", "empty", "project", "small", "ids":
        os.mkdir(name)
    subprocess.run("chattr +F folded vault; chattr +P -p 42 project", shell=True, check=True)
    for i in range(20):
        for name, _ in SPELLINGS:
            store(b"folded/%d%s" % (i, name))
    policy = bytes([2, 1, 4, 0, 0, 0, 0, 0]) + add_key()
    for name in "vault", "empty":
        ioctl(name, FS_IOC_SET_ENCRYPTION_POLICY, bytearray(policy))
    for i in range(40):
        store(f"vault/{i}{'n' * 200}", b"secret")
    store("vault/Linked", b"secret" * 1000)
    os.link("vault/Linked", "linked")
    for name in "grown", "patched", "cut", "removed", "fifth", "sixth":
        store("small/" + name, b"k" * 100)
    # These leave the quota files with free blocks, and with blocks that have room again.
    for i in range(1, 45):
        store(f"ids/{i}")
        os.chown(f"ids/{i}", i << 12, i << 20)
    for i in range(1, 45, 2):
        os.remove(f"ids/{i}")


def usage(device, kind, number):
    result = ctypes.create_string_buffer(72)
    assert ctypes.CDLL(None).quotactl(ctypes.c_uint(Q_GETQUOTA << 8 | kind), device.encode(), number, result) == 0
    return struct.unpack_from("<16xQ16xQ", result)


def check(device):
    for i in range(20):
        for name, other in SPELLINGS:
            assert load(b"folded/copies/%d%s" % (i, other)) == b"%d%s" % (i, name), (i, name)
    assert "COPIES" in os.listdir("folded")
    add_key()
    assert len(os.listdir("moved/vault")) == 41
    assert load("moved/vault/LINKED") == load("moved/linked") == b"secret" * 1000
    assert sorted(os.listdir("small")) == ["cut", "fifth", "grown", "patched", "sixth", "sub"]
    assert load("small/grown") == b"k" * 100 + b"i" * 5000
    assert load("small/patched") == b"k" * 50 + b"i" * 60
    assert load("small/cut") == b"k" * 10 + bytes(60)
    assert sorted(os.listdir("small/sub")) == [f"name-{i}" for i in range(5)]
    assert usage(device, PROJECT, 42) == (8192, 3)
    owned = collections.Counter(entry.stat().st_uid for entry in os.scandir("ids"))
    assert len(owned) == 22 + 40
    for uid, count in owned.items():
        assert usage(device, USER, uid) == (0, count), uid
    # The kernel goes on from what imgnfs left.
    for i in range(5, 30):
        store(f"small/sub/name-{i}")
        os.chown(f"small/sub/name-{i}", 77 * i << 8, i)
    for name in os.listdir("ids"):
        os.remove("ids/" + name)
    store("small/patched", b"k" * 5000)


make() if sys.argv[1] == "make" else check(sys.argv[2])
