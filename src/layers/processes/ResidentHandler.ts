import * as ResidentJob from "../../services/residents/ResidentJob.js"
import { ownResources } from "../../services/slots/OwnResources.js"
import { runForJob, withProcesses } from "./PromiseProcesses.js"

/**
 * A Promise handler that keeps one process for each slot, and gives it each job as a line of JSON. Pass it as it is to
 * `jobs.work` or `createPool`, with no `resource`. Throws `InvalidOption` for a bad definition.
 */
export const residentHandler = <Result = unknown>(
  definition: ResidentJob.Definition,
): ((
  payload: unknown,
  job: Omit<ResidentJob.JobContext, "resource"> & { readonly signal: AbortSignal },
) => Promise<Result>) => {
  const resident = ResidentJob.make<Result>(definition)
  const handler: ReturnType<typeof residentHandler<Result>> = (payload, job) =>
    runForJob(job, () => resident.handler(payload, job as typeof job & ResidentJob.JobContext))
  ownResources.set(handler, withProcesses(resident.resource))
  return handler
}
