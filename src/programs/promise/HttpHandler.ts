import * as Request from "../../services/webhooks/Request.js"
import type { Result } from "../../services/webhooks/Response.js"
import type { Environment } from "../../services/webhooks/Texts.js"

/**
 * A handler, for `jobs.work` or `createPool`, that sends one request for each job and aborts it with the job's signal.
 * Secrets are read now. Throws `InvalidOption`, naming the option.
 */
export const httpHandler = (
  definition: Request.Definition,
  environment?: Environment,
): ((payload: unknown, job: { readonly id: string; readonly signal: AbortSignal }) => Promise<Result>) => {
  const plan = Request.plan(definition, environment ?? process.env)
  // Effect's HTTP client takes longer to load than all the rest, so only a program with such a handler loads it.
  const sender = import("./HttpSender.js").then(({ make }) => make(plan))
  return async (payload, job) => (await sender)(payload, job)
}
