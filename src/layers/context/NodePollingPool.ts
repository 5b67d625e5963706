// `PollingPool` as the package exports it: no task sees the `AsyncLocalStorage` values that another entered.
import * as PollingPool from "../../services/polling/PollingPool.js"
import { provide } from "./NodeAsyncContext.js"

export { FlushFailed, type PollingPool, type Source } from "../../services/polling/PollingPool.js"

/** A pool fed from a source. Each tick flushes the outcomes as one batch, then fetches the buffer's free room. */
export const make: typeof PollingPool.make = (handler, options) => provide(PollingPool.make(handler, options))
