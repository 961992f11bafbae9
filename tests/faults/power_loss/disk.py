"""A simulated disk, which promises only what has been synced.

- Syncing a file makes its bytes and its size durable, but not its name.
- Syncing a folder makes the changes to its names durable.
- Each other change to a name may be kept or lost, whatever happens to the rest. A rename is atomic.
- Each other write may be kept, lost or torn, sector by sector and in any order.
- A write never harms the bytes outside its range. SQLite assumes that too ("powersafe overwrite").

A *tree* is a folder's contents by name: bytes for a file, a Path for a link, a tree for a folder.
"""

from dataclasses import dataclass, field
from pathlib import Path

from tests.faults.power_loss.trace import Event, Kind

_SECTOR = 512


@dataclass(eq=False)
class File:
    durable: bytes = b""
    #: The writes and truncations since the last sync.
    unsynced: list = field(default_factory=list)


@dataclass(eq=False)
class Folder:
    durable: dict = field(default_factory=dict)
    #: The names as the running process sees them.
    current: dict = field(default_factory=dict)


class Disk:
    def __init__(self, root):
        """Start with what is in the real folder `root`, all of it durable."""
        self._path = root
        self._by_inode = {}
        #: Each change is a list of (folder, name, node), where a node of None removes the name.
        self._unsynced_changes = []
        self._root = self._load(root)

    def apply(self, event):
        match event.kind:
            case Kind.WRITE | Kind.TRUNCATE:
                self._by_inode[event.inode].unsynced.append(event)
            case Kind.SYNC:
                self._sync(self._by_inode[event.inode])
            case Kind.CREATE_FILE | Kind.CREATE_FOLDER:
                node = File() if event.kind is Kind.CREATE_FILE else Folder()
                self._by_inode[event.inode] = node
                self._change((*self._entry(event.data), node))
            case Kind.UNLINK:
                self._change((*self._entry(event.data), None))
            case Kind.RENAME:
                old_path, new_path = event.data.split(b"\n")
                folder, name = self._entry(old_path)
                self._change((folder, name, None), (*self._entry(new_path), folder.current[name]))

    def forget_sync(self, path):
        """Treat a file that was there at the start as written, but never synced."""
        file = self._by_inode[path.stat().st_ino]
        file.unsynced = [Event(Kind.WRITE, 0, 0, file.durable)]
        file.durable = b""

    def as_synced(self):
        """Return the tree that is left if all that was not synced is lost."""
        return self._tree([], lambda file: file.durable)

    def as_written(self):
        """Return the tree that is left if nothing is lost."""
        return self._tree(self._unsynced_changes, lambda file: _replay(file.durable, file.unsynced))

    def at_random(self, draw):
        """Return a tree in which each unsynced change has met a random fate."""
        kept = [change for change in self._unsynced_changes if draw.random() < 0.5]
        return self._tree(kept, lambda file: _replay(file.durable, _survivors(file.unsynced, draw)))

    def _load(self, path):
        if path.is_symlink():
            return path.readlink()
        if path.is_dir():
            children = {child.name: self._load(child) for child in sorted(path.iterdir())}
            node = Folder(children, dict(children))
        else:
            node = File(path.read_bytes())
        self._by_inode[path.stat().st_ino] = node
        return node

    def _entry(self, path):
        *parents, name = Path(path.decode()).relative_to(self._path).parts
        folder = self._root
        for parent in parents:
            folder = folder.current[parent]
        return folder, name

    def _change(self, *change):
        self._unsynced_changes.append(change)
        for folder, name, node in change:
            folder.current[name] = node

    def _sync(self, synced):
        if isinstance(synced, File):
            synced.durable = _replay(synced.durable, synced.unsynced)
            synced.unsynced = []
            return
        for change in list(self._unsynced_changes):
            if any(folder is synced for folder, _, _ in change):
                self._unsynced_changes.remove(change)
                for folder, name, node in change:
                    folder.durable[name] = node

    def _tree(self, kept_changes, read):
        def contents(node):
            if isinstance(node, Path):
                return node
            if isinstance(node, File):
                return read(node)
            children = dict(node.durable)
            for change in kept_changes:
                children |= {name: child for folder, name, child in change if folder is node}
            return {name: contents(child) for name, child in children.items() if child is not None}

        return contents(self._root)


def _survivors(events, draw):
    """Choose what reaches the disk of one file's unsynced writes and truncations."""
    fate = draw.choice(["all", "the first few", "shuffled", "torn"])
    if fate == "all":
        return events
    if fate == "the first few":
        return events[: draw.randint(0, len(events))]
    # With few faults, a commit may look whole except for one sector. That is the hardest to detect.
    fault_rate = draw.choice([0.5, 1 / (len(events) + 1)])
    survivors = []
    for event in events:
        if draw.random() >= fault_rate:
            survivors.append(event)
        elif fate == "torn" and event.kind is Kind.WRITE:
            survivors += _torn(event, draw)
    if fate == "shuffled":
        draw.shuffle(survivors)
    return survivors


def _torn(write, draw):
    """Cut a write into sectors. Each is written, left as it was, or filled with noise."""
    end = write.offset + len(write.data)
    for sector in range(write.offset - write.offset % _SECTOR, end, _SECTOR):
        start = max(sector, write.offset)
        data = write.data[start - write.offset : sector + _SECTOR - write.offset]
        fate = draw.choice(["written", "written", "lost", "noise"])
        if fate == "written":
            yield write._replace(offset=start, data=data)
        elif fate == "noise":
            yield write._replace(offset=start, data=draw.randbytes(len(data)))


def _replay(durable, events):
    data = bytearray(durable)
    for event in events:
        data += bytes(max(0, event.offset - len(data)))
        if event.kind is Kind.TRUNCATE:
            del data[event.offset :]
        else:
            data[event.offset : event.offset + len(event.data)] = event.data
    return bytes(data)


def write_tree(tree, folder):
    folder.mkdir()
    for name, contents in tree.items():
        if isinstance(contents, dict):
            write_tree(contents, folder / name)
        elif isinstance(contents, Path):
            (folder / name).symlink_to(contents)
        else:
            (folder / name).write_bytes(contents)
