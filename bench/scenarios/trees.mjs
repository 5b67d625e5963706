import { written } from "../harness/numbers.mjs"
import { trial } from "../harness/processes.mjs"
import { storeNames, withStore } from "../harness/stores.mjs"

const SMALL = 10_000
const LARGE = 100_000
const WITH_LARGE_PAYLOADS = 600

/** Time is linear if the rate for each child holds. Quadratic time would cut it to a tenth. */
const LINEAR = 0.7

const tree = (kind, count) => () => withStore(kind, (store) => trial("trees.run", { store, count }))

export const trees = (kind) => ({
  name: `trees-${kind}`,
  about: `running and cancelling a wide tree, on ${storeNames[kind]}`,
  rounds: 1,
  sides: (scale) => ({
    small: tree(kind, SMALL * scale),
    large: tree(kind, LARGE * scale),
    payloads: () =>
      withStore(kind, (store) => trial("trees.finishLarge", { store, count: WITH_LARGE_PAYLOADS * scale })),
  }),
  rows: ({ small, large, payloads }, scale) => [
    ...Object.entries({ complete: "Spawn and run", cancel: "Cancel" }).map(([figure, verb]) => ({
      work: `${verb} a tree of ${written(LARGE * scale)} children`,
      unit: "/s",
      ours: large[figure],
      against: `${written(SMALL * scale)} children`,
      theirs: small[figure],
      atLeast: LINEAR,
    })),
    {
      work: `Heap of a finishing step with ${written(WITH_LARGE_PAYLOADS * scale)} children of 1 MB`,
      unit: "MB",
      ours: payloads.heap,
      against: "limit",
      theirs: 250,
      atMost: 1,
    },
  ],
})
