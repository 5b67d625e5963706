// jobscope through its Promise facade, with every default but concurrency.
import { defineJob, open as openStore } from "jobscope/promise"
import { range, sum } from "../harness/numbers.mjs"

const policies = [{ key: () => "k" }, { limit: 5 }, { rate: "100/s" }, { key: () => "k", keyRate: "10/s" }]

/** `types` spreads the jobs over that many types. `neighbours` also works idle types that have policies. */
export async function open(
  store,
  { concurrency = 100, name = "job", types = 1, keyed = false, neighbours = false, tags },
) {
  const jobs = await openStore(store)
  const policy = { ...(keyed && { key: (payload) => payload.key }), ...(tags && { tags }) }
  const all = range(types).map((index) => defineJob(`${name}-${index}`, policy))
  const idle = neighbours ? policies.map((policy, index) => defineJob(`idle-${index}`, policy)) : []
  const count = async (state) => sum(await Promise.all(all.map(async (type) => (await jobs.counts(type))[state])))
  const share = (payloads, index) => (types === 1 ? payloads : payloads.filter(({ n }) => n % types === index))
  return {
    add: (payload) => jobs.add(all[0], payload),
    addMany: (payloads) => Promise.all(all.map((type, index) => jobs.addMany(type, share(payloads, index)))),
    work: (handler) => Promise.all([...idle, ...all].map((type) => jobs.work(type, handler, { concurrency }))),
    cancel: jobs.cancel,
    cancelled: () => count("cancelled"),
    queued: () => count("queued"),
    finished: () => count("succeeded"),
    close: () => jobs.close({ drain: 0 }),
  }
}
