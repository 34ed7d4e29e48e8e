"""The open nodes that the threads of one tree share, in a heap by their bounds."""

from typing import Any

from cython import NULL, cast, cclass, cfunc, compiled, declare, double, final, nogil, sizeof

if not compiled:
    from .memory import INFINITE, Memory
    from .native import (
        Bool,
        Doubles,
        Int,
        Long,
        Mutex,
        Node,
        NodeArray,
        PyThread_allocate_lock,
        PyThread_free_lock,
        Void,
        ceil,
        floor,
        free,
        lock,
        read_array,
        realloc,
        unlock,
    )
    from .nodes import changed_keys, changed_values, free_node, new_node, node_bytes


@cfunc
@nogil
def _precedes(a: Node, b: Node) -> Bool:
    """Of equal bounds, the newer node comes first."""
    return a.bound < b.bound or (a.bound == b.bound and a.serial > b.serial)


@final
@cclass
class NodeQueue:
    """A node is always in the heap or covered by the `held` bound of a searcher, until it is done.

    The lock guards all changes. Single numbers are read without it, where a stale one is harmless.
    """

    memory: Memory
    mutex: Mutex
    heap: NodeArray
    room: Long
    size = declare(Long, visibility="readonly")
    bytes_used = declare(Long, visibility="readonly")
    bytes_allowed: Long  # beyond which new nodes are lean
    serial: Long
    searchers: Int
    held: Doubles  # the least bound of the nodes that each searcher has, on its own cache line
    hungry = declare(Int, visibility="readonly")  # searchers that are waiting for a node
    cutoff = declare(double, visibility="readonly")
    lost = declare(
        double, visibility="readonly"
    )  # the least bound of nodes that memory ran out for

    def __init__(self, searchers: Int, bytes_allowed: Long) -> None:
        self.memory, self.searchers, self.bytes_allowed = Memory(), searchers, bytes_allowed
        self.held, self.cutoff, self.lost = self.memory.doubles(8 * searchers), INFINITE, INFINITE
        for k in range(searchers):
            self.held[8 * k] = INFINITE
        self.mutex = PyThread_allocate_lock()
        if self.mutex == NULL:
            raise MemoryError

    def __dealloc__(self) -> None:
        for k in range(self.size):
            free_node(self.heap[k])
        free(self.heap)
        if self.mutex != NULL:
            PyThread_free_lock(self.mutex)

    @cfunc
    @nogil
    def _sift_down(self, k: Long, node: Node) -> Void:
        while 2 * k + 1 < self.size:
            child: Long = 2 * k + 1
            child += child + 1 < self.size and _precedes(self.heap[child + 1], self.heap[child])
            if not _precedes(self.heap[child], node):
                break
            self.heap[k], k = self.heap[child], child
        self.heap[k] = node

    @cfunc
    @nogil
    def _insert(self, node: Node) -> Void:
        if self.size == self.room:
            heap = cast(NodeArray, realloc(self.heap, (2 * self.room + 64) * sizeof(Node)))
            if heap == NULL:
                self.lost = min(self.lost, node.bound)
                free_node(node)
                return
            self.heap, self.room = heap, 2 * self.room + 64
        k = self.size
        while k and _precedes(node, self.heap[(k - 1) // 2]):
            self.heap[k], k = self.heap[(k - 1) // 2], (k - 1) // 2
        self.heap[k] = node
        self.size += 1
        self.bytes_used += node_bytes(node)

    @cfunc
    @nogil
    def _extract(self) -> Node:
        node = self.heap[0]
        self.size -= 1
        self._sift_down(0, self.heap[self.size])
        self.bytes_used -= node_bytes(node)
        return node

    @cfunc
    @nogil
    def put(self, node: Node) -> Void:
        if node.bound >= self.cutoff:
            free_node(node)
            return
        lock(self.mutex)
        self.serial += 1
        node.serial = self.serial
        self._insert(node)
        unlock(self.mutex)

    @cfunc
    @nogil
    def lose(self, bound: float) -> Void:
        lock(self.mutex)
        self.lost = min(self.lost, bound)
        unlock(self.mutex)

    @cfunc
    @nogil
    def take(self, searcher: Int, was_hungry: Bool) -> Node:
        """The best node, for a searcher that has no other. NULL if there is none."""
        lock(self.mutex)
        node = self._extract() if self.size else NULL
        self.held[8 * searcher] = INFINITE if node == NULL else node.bound
        self.hungry += (node == NULL) - was_hungry
        unlock(self.mutex)
        return node

    @cfunc
    @nogil
    def hold(self, searcher: Int, bound: float) -> float:
        """Renew a searcher's bound. Returns the least bound in the heap."""
        lock(self.mutex)
        self.held[8 * searcher] = bound
        least = self.heap[0].bound if self.size else INFINITE
        unlock(self.mutex)
        return least

    def bound(self) -> float:
        """On all open nodes; 1e30 once the tree is finished."""
        lock(self.mutex)
        least = self.heap[0].bound if self.size else INFINITE
        for k in range(self.searchers):
            least = min(least, self.held[8 * k])
        unlock(self.mutex)
        return least

    def lower_cutoff(self, cutoff: float) -> None:
        """Drop the nodes whose bounds reach it."""
        if cutoff >= self.cutoff:
            return
        lock(self.mutex)
        self.cutoff, count, self.size, self.bytes_used = cutoff, self.size, 0, 0
        for k in range(count):
            if self.heap[k].bound >= cutoff:
                free_node(self.heap[k])
            else:
                self._insert(self.heap[k])
        unlock(self.mutex)

    def add(self, keys: Any, values: Any, bound: float) -> None:
        """A node given by its bounds: key 2j for a lower bound on column j, 2j + 1 for an upper."""
        node = new_node(len(keys), 0, 0)
        if node == NULL:
            raise MemoryError
        read_array(changed_keys(node), keys, "i", node.change_count)
        read_array(changed_values(node), values, "d", node.change_count)
        node.bound, node.parent_value, node.depth = bound, bound, len(keys)
        self.put(node)

    def clear(self) -> None:
        for k in range(self.size):
            free_node(self.heap[k])
        self.size = self.bytes_used = 0

    def remove(self, most: Long, step: Int, integer: Any) -> list[Any]:
        """Of the `most` best nodes, take out the last of every `step`.

        Each comes as the lower and the upper bounds of its integers, by column, and its bound.
        The caller must account for them before it next asks for the tree's bound.
        """
        memory = Memory()
        best = cast(NodeArray, memory.block(most, sizeof(Node)))
        lock(self.mutex)
        count: Long = min(most, self.size)
        for k in range(count):
            best[k] = self._extract()
        for k in range(count):
            if (k + 1) % step:
                self._insert(best[k])
        unlock(self.mutex)
        removed = []
        for k in range(step - 1, count, step):
            node = best[k]
            keys, values = changed_keys(node), changed_values(node)
            sides: Any = {}, {}
            for t in range(node.change_count):
                if integer[keys[t] >> 1]:
                    sides[keys[t] & 1][keys[t] >> 1] = values[t]
            if node.column >= 0:
                sides[1 - node.up][node.column] = ceil(node.split) if node.up else floor(node.split)
            removed.append((*sides, node.bound))
            free_node(node)
        return removed
