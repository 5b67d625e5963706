// Work that is closer to an application's than no-op jobs are.
import { perSecond, range, sum } from "../harness/numbers.mjs"
import { launch, trial } from "../harness/processes.mjs"
import { storeNames, withStore } from "../harness/stores.mjs"
import { durationOf } from "../trials/throughput.mjs"
import { against, draining } from "./steps.mjs"

const COUNT = 100_000
const slow = { count: 60_000, durations: [10, 100], settings: { concurrency: 500 } }

/** The rate if every slot were busy from the first moment to the last. */
const idealRate = (count) =>
  perSecond(count, sum(range(count).map((n) => durationOf(n, slow.durations))) / slow.settings.concurrency)

/** From the first add in one process to the last outcome recorded by another. */
const addingWhileDraining = (kind, count) => () =>
  withStore(kind, async (store) => {
    const input = { queue: "jobscope", store, count, batch: 100, shared: true }
    const worker = launch("throughput.drain", input)
    try {
      await worker.next()
      const [{ startedAt }, { endedAt }] = await Promise.all([trial("throughput.add", input), worker.result()])
      return { rate: perSecond(count, endedAt - startedAt) }
    } finally {
      await worker.stop()
    }
  })

export const workloads = (kind) => ({
  name: `workloads-${kind}`,
  about: `slow jobs, large payloads, many types, adding while draining, on ${storeNames[kind]}`,
  rounds: 1,
  sides: (scale) => ({
    plain: draining(kind, { count: COUNT * scale }),
    slow: draining(kind, { ...slow, count: slow.count * scale }),
    floor: () => trial("throughput.loops", { ...slow, count: slow.count * scale }),
    payloads: draining(kind, { count: (COUNT / 5) * scale, bytes: 10_000, batch: 500 }),
    types: draining(kind, { count: COUNT * scale, settings: { types: 50 } }),
    adding: addingWhileDraining(kind, COUNT * scale),
  }),
  rows(figures, scale) {
    const plain = { unit: "/s", against: "plain drain", theirs: figures.plain.rate }
    return [
      {
        work: "Jobs of 10–100 ms in 500 slots",
        unit: "/s",
        ours: figures.slow.rate,
        against: "ideal",
        theirs: idealRate(slow.count * scale),
        atLeast: 0.97,
      },
      ...against(figures, ["floor"], { work: "Jobs of 10–100 ms in 500 slots", side: "slow" }),
      { work: "Drain jobs with 10 KB payloads", ours: figures.payloads.rate, ...plain },
      {
        work: "Drain 50 types in one process",
        ours: figures.types.rate,
        ...plain,
        ...(kind === "sqlite" && { atLeast: 0.75 }),
      },
      { work: "Add, 100 to a call, while another process drains", ours: figures.adding.rate, ...plain },
    ]
  },
})
