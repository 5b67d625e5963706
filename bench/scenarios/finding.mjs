import { written } from "../harness/numbers.mjs"
import { trial } from "../harness/processes.mjs"
import { settle, storeNames, withStore } from "../harness/stores.mjs"
import { against, draining } from "./steps.mjs"

const COUNT = 50_000
const SMALL = 10_000
const LARGE = 1_000_000

export const tags = (kind) => ({
  name: `tags-${kind}`,
  about: `what tags cost a drain, on ${storeNames[kind]}`,
  sides: (scale) => ({
    plain: draining(kind, { count: COUNT * scale }),
    tagged: draining(kind, { count: COUNT * scale, settings: { tags: ["all", "job:{n}", "region:eu"] } }),
  }),
  rows: (figures) =>
    against(figures, ["plain"], { work: "Drain jobs with three tags each", side: "tagged", atLeast: 0.6 }),
})

const listing = (kind, count) => () =>
  withStore(kind, async (store) => {
    const { middle } = await trial("finding.fill", { store, count })
    await settle(store)
    return trial("finding.list", { store, middle })
  })

export const filters = (kind) => ({
  name: `filters-${kind}`,
  about: `tags, times and the order of finishing as the store grows, on ${storeNames[kind]}`,
  rounds: 1,
  sides: (scale) => ({ small: listing(kind, SMALL), large: listing(kind, LARGE * scale) }),
  rows: ({ small, large }, scale) =>
    [false, true].map((crossed) => {
      const [worst] = Object.keys(large)
        .filter((name) => name.startsWith("crossed") === crossed)
        .sort((a, b) => large[b] / small[b] - large[a] / small[a])
      return {
        work: `The worst filter over ${written(LARGE * scale)} jobs (${worst})`,
        unit: "ms",
        ours: large[worst],
        against: `${written(SMALL)} jobs`,
        theirs: small[worst],
        atMost: 3,
      }
    }),
})
