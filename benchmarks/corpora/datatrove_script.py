"""Deduplicating a folder of NDJSON with datatrove's four MinHash stages, on word 3-shingles.

python datatrove_script.py IN OUT BANDS HASHES_PER_BAND
"""

import sys
import tempfile
from pathlib import Path

from datatrove.executor import LocalPipelineExecutor
from datatrove.pipeline.dedup.minhash import (
    MinhashConfig,
    MinhashDedupBuckets,
    MinhashDedupCluster,
    MinhashDedupFilter,
    MinhashDedupSignature,
)
from datatrove.pipeline.readers import JsonlReader
from datatrove.pipeline.writers import JsonlWriter
from datatrove.utils.word_tokenizers import WordTokenizer

CORES = 2


class WhitespaceTokenizer(WordTokenizer):  # type: ignore[misc]
    """The default tokeniser, spaCy's, would make datatrove several times slower."""

    def word_tokenize(self, text: str) -> list[str]:
        return text.split()

    def sent_tokenize(self, text: str) -> list[str]:
        return [text]

    def span_tokenize(self, text: str) -> list[tuple[int, int]]:
        return [(0, len(text))]


def main(source: str, target: str, bands: str, hashes_per_band: str) -> None:
    config = MinhashConfig(
        n_grams=3, num_buckets=int(bands), hashes_per_bucket=int(hashes_per_band)
    )
    with tempfile.TemporaryDirectory(dir=Path(target).parent) as work:

        def run(name: str, tasks: int, *steps: object) -> None:
            workers = min(tasks, CORES)
            logs = f"{work}/logs/{name}"
            LocalPipelineExecutor(list(steps), tasks, workers, logging_dir=logs).run()

        signatures = f"{work}/signatures"
        pairs = f"{work}/pairs"
        drops = f"{work}/drops"
        signer = MinhashDedupSignature(signatures, config, language=WhitespaceTokenizer())
        writer = JsonlWriter(target, compression=None)
        run("sign", CORES, JsonlReader(source), signer)
        run("pair", config.num_buckets, MinhashDedupBuckets(signatures, pairs, config=config))
        run("group", 1, MinhashDedupCluster(pairs, drops, config=config))
        run("filter", CORES, JsonlReader(source), MinhashDedupFilter(drops), writer)


if __name__ == "__main__":
    main(*sys.argv[1:])
