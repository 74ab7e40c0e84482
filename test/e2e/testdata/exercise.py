#!/usr/bin/env python3
"""exercise DIR [posix|fat] [nolock] [shared]: what ordinary programs expect of a mounted file system.

Run it on a writable mount. `fat` leaves out what FAT cannot store. Only root can make a device and
act as another user. `shared` leaves the caches of the host's other file systems alone.
Prints each failure, then "N passed, N failed".
"""
import errno
import fcntl
import mmap
import os
import random
import shutil
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

cases = []
is_root = os.geteuid() == 0
user = 1234 if is_root else os.geteuid()


def case(*needs):
    return lambda check: cases.append((check, needs))


def fails(codes, call, *args):
    try:
        call(*args)
    except OSError as error:
        assert error.errno in codes, f"{call.__name__}{args}: {error}"
    else:
        raise AssertionError(f"{call.__name__}{args} succeeded")


def forget():
    """Make the next look go to the server."""
    if is_root and "shared" not in sys.argv[2:]:
        os.sync()
        Path("/proc/sys/vm/drop_caches").write_text("3")
        return
    for path in (Path(folder, name) for folder, _, names in os.walk(".") for name in names):
        if stat.S_ISREG(path.lstat().st_mode):
            with open(path, "rb") as file:
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def in_child(work):
    pid = os.fork()
    if pid == 0:
        try:
            work()
        except BaseException as error:
            print("   ", repr(error), flush=True)
            os._exit(1)
        os._exit(0)
    assert os.waitpid(pid, 0)[1] == 0, "failed in the child process"


def as_user(work):
    def demoted():
        os.setgroups([])
        os.setgid(user)
        os.setuid(user)
        work()
    in_child(demoted if is_root else work)


@case()
def random_writes_and_truncates():
    rng, model = random.Random(1), bytearray()
    with open("f", "w+b", buffering=0) as file:
        for _ in range(120):
            at = rng.randrange(400_000)
            model.extend(bytes(max(0, at - len(model))))
            if rng.random() < 0.2:
                file.truncate(at)
                del model[at:]
            else:
                data = rng.randbytes(rng.randrange(1, 70_000))
                os.pwrite(file.fileno(), data, at)
                model[at:at + len(data)] = data
    forget()
    assert Path("f").read_bytes() == model


@case()
def mapped_write():
    Path("f").write_bytes(bytes(20_000))
    with open("f", "r+b") as file, mmap.mmap(file.fileno(), 0) as view:
        view[8190:8195] = b"hello"
    forget()
    assert Path("f").read_bytes()[8189:8196] == b"\0hello\0"


@case()
def exclusive_create():
    os.close(os.open("f", os.O_CREAT | os.O_EXCL | os.O_WRONLY, 0o644))
    fails({errno.EEXIST}, os.open, "f", os.O_CREAT | os.O_EXCL | os.O_WRONLY)


@case()
def open_file_survives_renames():
    os.makedirs("a/b")
    with open("a/b/f", "w+b", buffering=0) as file:
        inode = os.fstat(file.fileno()).st_ino
        os.rename("a/b/f", "a/a much longer name than before")
        os.rename("a", "z")
        Path("z/b/f").write_bytes(b"other")
        file.write(b"first")
    forget()
    assert Path("z/a much longer name than before").read_bytes() == b"first"
    assert Path("z/b/f").read_bytes() == b"other"
    assert os.stat("z/a much longer name than before").st_ino == inode != os.stat("z/b/f").st_ino


@case()
def open_file_survives_unlink():
    with open("f", "w+b", buffering=0) as file:
        os.unlink("f")
        file.write(b"kept")
        forget()
        assert os.pread(file.fileno(), 9, 0) == b"kept"


@case()
def errors_name_their_cause():
    os.makedirs("full/child")
    os.mkdir("empty")
    fails({errno.ENOTEMPTY}, os.rmdir, "full")
    fails({errno.ENOTEMPTY, errno.EEXIST}, os.rename, "empty", "full")
    fails({errno.ENAMETOOLONG}, os.mkdir, "n" * 256)


@case()
def delete_while_listing():
    names = {f"Holiday photo {i:04}.jpeg" for i in range(1200)}
    for name in names:
        os.close(os.open(name, os.O_CREAT))
    forget()
    seen = []
    for entry in os.scandir():
        seen.append(entry.name)
        os.unlink(entry.name)
    assert sorted(seen) == sorted(names), f"listed {len(seen)}"


@case()
def names_round_trip():
    names = {"readme", "UPPER.TXT", "MiXed.c", ".hidden", "a.b.c.d", "grüße.txt", "写真.jpg", "🎵.mp3", "n" * 255}
    for name in names:
        Path(name).write_text(name, "utf-8")
    forget()
    assert {name: Path(name).read_text("utf-8") for name in os.listdir()} == {n: n for n in names}


@case()
def modification_time_is_kept():
    Path("f").write_text("x")
    os.utime("f", (1_500_000_000, 1_600_000_000))
    forget()
    assert os.stat("f").st_mtime == 1_600_000_000


@case()
def free_space_moves():
    before = shutil.disk_usage(".").free
    Path("f").write_bytes(b"x" * (4 << 20))
    forget()
    assert before - shutil.disk_usage(".").free >= 4 << 20


@case()
def git_commits_and_checks():
    Path("f").write_text("x")
    git = "git -c safe.directory='*' -c user.name=t -c user.email=t@example.com"
    subprocess.run(f"{git} init -q && {git} add f && {git} commit -qm t && {git} fsck",
                   shell=True, check=True, capture_output=True)


@case("lock")
def locks_exclude():
    with open("f", "w") as file:
        fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 10)
        in_child(lambda: fails({errno.EAGAIN, errno.EACCES}, fcntl.lockf, file, fcntl.LOCK_EX | fcntl.LOCK_NB, 5))
        in_child(lambda: fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, 5, 10))


@case("posix")
def hard_links():
    Path("f").write_text("x")
    os.link("f", "g")
    forget()
    assert os.stat("f").st_nlink == 2 and os.path.samefile("f", "g")


@case("posix")
def symbolic_links():
    for size in 1, 59, 60, 61, 1000:
        os.symlink("t" * size, f"l{size}")
    forget()
    assert all(os.readlink(name) == "t" * int(name[1:]) for name in os.listdir())


@case("posix")
def owners_modes_and_times():
    Path("f").write_text("x")
    os.chown("f", 70_000, 80_000)
    os.chmod("f", 0o6751)
    os.utime("f", (1_500_000_001, 1_600_000_001))
    forget()
    got = os.stat("f")
    assert (got.st_uid, got.st_gid, got.st_mode, got.st_atime) == (70_000, 80_000, 0o106751, 1_500_000_001), got


@case("posix")
def special_files():
    os.mkfifo("pipe")
    if is_root:
        os.mknod("tty", stat.S_IFCHR | 0o600, os.makedev(4, 64))
    forget()
    assert stat.S_ISFIFO(os.stat("pipe").st_mode)
    assert not is_root or os.stat("tty").st_rdev == os.makedev(4, 64)


@case("posix")
def holes_take_no_space():
    with open("f", "wb") as file:
        os.pwrite(file.fileno(), b"end", 1 << 30)
    forget()
    assert os.stat("f").st_blocks < 1000


@case("posix", "root")
def other_users_are_kept_out():
    Path("secret").write_text("x")
    os.chmod("secret", 0o600)
    as_user(lambda: fails({errno.EACCES}, open, "secret"))
    as_user(lambda: fails({errno.EPERM}, os.chmod, "secret", 0o666))
    os.chmod(".", 0o1777)
    as_user(lambda: fails({errno.EPERM, errno.EACCES}, os.unlink, "secret"))


@case("posix")
def owner_writes_a_read_only_file():
    def work():
        file = os.open("f", os.O_CREAT | os.O_WRONLY, 0o444)
        os.write(file, b"x")
        os.fsync(file)
    os.chmod(".", 0o777)
    as_user(work)
    assert (os.stat("f").st_uid, Path("f").read_text()) == (user, "x")


top = os.path.abspath(sys.argv[1])
have = {"lock", "posix"} - {{"fat": "posix", "nolock": "lock"}.get(word) for word in sys.argv[2:]}
if is_root:
    have.add("root")
passed = failed = 0
for check, needs in cases:
    if have.issuperset(needs):
        try:
            os.chdir(tempfile.mkdtemp(prefix=check.__name__, dir=top))
            os.chmod(".", 0o755)
            check()
            passed += 1
        except Exception as error:
            failed += 1
            print(f"FAIL {check.__name__}: {error!r:.200}", flush=True)
print(f"{passed} passed, {failed} failed")
sys.exit(failed > 0)
