"""Other ways to the best hits of a batch. Each is imported where it is used.

They get their queries as rows of a ready sparse matrix. Shingling, and looking the shingles up in
a vocabulary, are not timed for them.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence, Set
from itertools import count, pairwise
from typing import Any

import numpy as np

from benchmarks.contenders import TOP, Answers

#: Runs one batch. It returns a function that lays out the answers, which is not timed.
Search = Callable[[], Callable[[], Answers]]

#: The settings that are tried. The fastest of each peer's is reported.
_TYPES = (np.int32, np.float32)
_QUERIES_PER_PRODUCT = (16, 128)
_NEIGHBOURS_IN_GRAPH = 30
_EPSILONS = (0.0, 0.1, 0.2, 0.3)


class Matrices:
    """The documents and the queries, with a row for each set and a column for each element."""

    def __init__(self, documents: Sequence[Set[Hashable]], queries: Sequence[Set[Hashable]]):
        from scipy import sparse

        columns: defaultdict[Hashable, int] = defaultdict(count().__next__)
        sets = [*documents, *queries]
        indices = np.array([columns[each] for members in sets for each in members], np.int32)
        offsets = np.cumsum([0, *map(len, sets)], dtype=np.int32)
        whole = sparse.csr_matrix((np.ones(len(indices), np.float32), indices, offsets))
        whole.sort_indices()
        self.documents = whole[: len(documents)]
        self.queries = whole[len(documents) :]

    def operands(self, kind: type) -> tuple[Any, Any]:
        """Their product counts the elements that each query shares with each document."""
        return self.queries.astype(kind), self.documents.T.tocsr().astype(kind)


def scipy_product(matrices: Matrices) -> Iterator[Search]:
    """An exact search: the sparse product, Jaccard scores from it, and a partition of each row."""
    sizes = np.diff(matrices.documents.indptr).astype(np.float32)

    def searcher(queries: Any, transposed: Any, step: int) -> Search:
        blocks = [queries[start : start + step] for start in range(0, queries.shape[0], step)]

        def search() -> Callable[[], Answers]:
            found = []
            for block in blocks:
                product = block @ transposed
                spans = pairwise(product.indptr.tolist())
                for size, (start, end) in zip(np.diff(block.indptr).tolist(), spans, strict=True):
                    rows = product.indices[start:end]
                    shared = product.data[start:end].astype(np.float32, copy=False)
                    if len(rows) > TOP:
                        # Negated, since numpy is quicker to find the least among many ties.
                        losses = shared / (shared - sizes.take(rows) - size)
                        rows = rows[np.argpartition(losses, TOP)[:TOP]]
                    found.append(rows)
            return lambda: [rows.tolist() for rows in found]

        return search

    for kind in _TYPES:
        operands = matrices.operands(kind)
        for step in _QUERIES_PER_PRODUCT:
            yield searcher(*operands, step)


def sparse_dot_topn(matrices: Matrices) -> Iterator[Search]:
    """It ranks by the size of the intersection, which is not the order of Jaccard scores."""
    from sparse_dot_topn import sp_matmul_topn

    def searcher(queries: Any, transposed: Any) -> Search:
        def search() -> Callable[[], Answers]:
            best = sp_matmul_topn(queries, transposed, top_n=TOP, n_threads=1)
            return lambda: [
                best.indices[start:end].tolist() for start, end in pairwise(best.indptr)
            ]

        return search

    for kind in _TYPES:
        yield searcher(*matrices.operands(kind))


def pynndescent(matrices: Matrices) -> Iterator[tuple[float, Search]]:
    """A graph of neighbours under Jaccard distance, searched with each `epsilon`."""
    from pynndescent import NNDescent

    graph = NNDescent(
        matrices.documents, "jaccard", n_neighbors=_NEIGHBOURS_IN_GRAPH, random_state=1, n_jobs=1
    )
    graph.prepare()
    graph.query(matrices.queries[:2], TOP)  # It compiles here.

    def searcher(epsilon: float) -> Search:
        def search() -> Callable[[], Answers]:
            rows, _ = graph.query(matrices.queries, TOP, epsilon)
            return lambda: rows.tolist()

        return search

    for epsilon in _EPSILONS:
        yield epsilon, searcher(epsilon)
