import { AsyncLocalStorage } from "node:async_hooks"

/** The id of the request that is being served, or that led to the running job. */
export const requestId = new AsyncLocalStorage()

export const queueOptions = {
  meta: () => ({ requestId: requestId.getStore() }),
  around: (run, job) => requestId.run(job.meta.requestId, run),
}
