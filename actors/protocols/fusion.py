"""Fusion: sums of fixed size travel up a tree, and the root finds the maximum-likelihood point from them."""

import asyncio
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from locmesh import Deployment, Head, Profile, Protocol, Robust, Tree


class Fusion(Protocol, name="fusion"):
    """Sums over a tree, from which the root finds the best fit."""

    passes: Annotated[int, Field(ge=2, le=1000)] = 10
    """The most passes up and down the tree. For other readings than ranges the default is larger. A robust fit
    that `robust = "auto"` adds may take as many again or, for ranges, four times as many.
    """
    robust: Robust = "auto"
    """`true` discounts readings that err as over a blocked path, `"both"` those that err either way, and `false` none.
    `"auto"` is `"both"` where the residuals show outliers, and `false` elsewhere.
    """

    iterative = False
    stops_itself = True

    async def run(self, head: Head) -> None:
        async def work(tree: Tree) -> None:
            search, verdict = head.search(robust=self.robust, passes=self.passes, tolerance=self.tolerance), None

            async def decide(total: np.ndarray) -> Any:
                if head.compute_time:
                    await asyncio.sleep(head.compute_time)
                return search.decide(total)

            while verdict is None or not verdict.done:
                verdict = await tree.sum(search.terms(head.readings, verdict), decide, add=search.add)
                head.report(*verdict.answer())

        await head.over_tree(work)

    def __profile__(self, deployment: Deployment) -> Profile:
        measure = deployment.measure
        return Profile(
            hops=2 * deployment.depth,
            size=15 + 8 * measure.most_terms(deployment.dimension, self.robust),
            alike=True,
            sums=True,
            rounds=self.passes,
            solves=False,
            robust=self.robust,
            follows=True,
            shared_errors=True,
            measures=(measure.name,),
            defaults={"passes": measure.passes_for(self.robust)},
            ignores=("rounds", "precision", "network.activation"),
            advice="raise protocol.passes",
        )
