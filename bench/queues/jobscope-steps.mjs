// jobscope, where each job has five steps.
import { stepNames } from "./five-steps.mjs"
import { open as openPlain } from "./jobscope.mjs"

export async function open(store, settings) {
  const queue = await openPlain(store, settings)
  const work = (handler) =>
    queue.work(async (payload, job) => {
      for (const name of stepNames) await job.step(name, async () => {})
      handler(payload)
    })
  return { ...queue, work }
}
