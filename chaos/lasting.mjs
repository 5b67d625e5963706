// In a long run, faults end each process too often for a leak to show. So it has one more worker and one more service,
// which are never ended. They meet the store's faults, and are frozen, cut off and crowded besides.
import { crowd } from "./faults/crowd.mjs"
import { LEASE } from "./types.mjs"

const LEAST_FAULTS = 30
const EVERY = 10_000

export async function addLasting(cluster, store, { faults }) {
  if (faults < LEAST_FAULTS) return
  cluster.env.CHAOS_SHORT_LIVED = "1"
  for (const kind of ["worker", "service"]) {
    const { args } = cluster.nodes.find(({ title }) => title.startsWith(kind))
    const title = `lasting-${kind}`
    // No fault chooses a process that is troubled already.
    Object.assign(cluster.add(title, args, await store.route(title)), { troubled: true, isLasting: true })
  }
}

export async function troubleLasting(load) {
  const troubles = load.cluster.nodes
    .filter(({ isLasting }) => isLasting)
    .flatMap((node) => [
      () => node.freeze(LEASE * 1.5),
      () => node.route.cut?.(LEASE * 1.5),
      () => node.url && crowd(node, LEASE),
    ])
  for (let turn = 0; troubles.length > 0; turn++) {
    await load.wait(EVERY)
    if (load.isEnding) return
    await troubles[turn % troubles.length]()
  }
}
