import type { ListenOptions } from "../../layers/http/Listener.js"
import type { RequestHandler } from "../../layers/http/RequestHandler.js"
import * as Server from "../../layers/http/Server.js"
import type { Options } from "../../services/api/ApiSettings.js"
import { invalidOption } from "../../services/Errors.js"
import { asyncDispose } from "../promise/Dispose.js"
import type { Handle } from "../promise/Handle.js"
import { handleOf, type JobQueue } from "../promise/JobQueue.js"

export interface ServerHandle extends AsyncDisposable {
  /** Answers waiting callers with their job as it stands, and ends event streams. Closing the queue does it too. */
  close(): Promise<void>
}

const engineOf = (queue: JobQueue): Handle => {
  const handle = handleOf(queue)
  if (handle === undefined) throw invalidOption("queue", 'what "await open(…)" of jobscope/promise gave', queue)
  return handle
}

/** The API and the dashboard over `queue`, for `http.createServer` or as middleware. */
export const createHandler = async (queue: JobQueue, options?: Options): Promise<RequestHandler & ServerHandle> => {
  const { value, release } = await engineOf(queue).acquire(Server.handler(options))
  return Object.assign(value, { close: release, [asyncDispose]: release })
}

/** Serves the API and the dashboard over `queue` on a port of their own. */
export const serve = async (
  queue: JobQueue,
  options?: ListenOptions,
): Promise<{ readonly url: string } & ServerHandle> => {
  const { value, release } = await engineOf(queue).acquire(Server.listen(options))
  return { url: value.url, close: release, [asyncDispose]: release }
}
