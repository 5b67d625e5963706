import * as Cause from "effect/Cause"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { invalidOption } from "../../services/Errors.js"
import { type StoreOptions, storeOptions } from "../../services/Settings.js"
import { onlyKnown } from "../../services/values/Options.js"
import { messageOf } from "../../services/values/Text.js"
import * as Stores from "../Stores.js"
import * as FailureReports from "./FailureReports.js"
import * as Handle from "./Handle.js"
import * as JobQueue from "./JobQueue.js"

export interface OpenOptions extends StoreOptions {
  /** Postgres only: the schema that holds the store. Default: the URL's `schema`, then `jobscope`. */
  readonly schema?: string | undefined
  /** Takes warnings: a job that failed for good, a stuck handler, a lost lease, a store out of reach. Default: they go to stderr. */
  readonly onWarning?: ((message: string) => void) | undefined
}

const toStderr = (message: string): void => console.error(`jobscope: ${message}`)

/** A logger that passes on warnings and errors, and drops the rest. */
export const warningsTo = (warn: (message: string) => void = toStderr): Layer.Layer<never> => {
  const failures = FailureReports.make()
  const logger = Logger.make(({ message, cause, logLevel, annotations, date }) => {
    const parts = [
      ...(Array.isArray(message) ? message : [message]),
      ...(Cause.isEmpty(cause) ? [] : [Cause.pretty(cause)]),
    ]
    const { jobId: id, type } = Object.fromEntries(annotations)
    const isFailure = logLevel === LogLevel.Error && id !== undefined
    const line = isFailure ? failures(parts.join(" "), { id, type }, date.getTime()) : parts.join(" ")
    try {
      if (line !== undefined) warn(line)
    } catch (error) {
      toStderr(`"onWarning" threw: ${messageOf(error)}`)
    }
  })
  return Layer.merge(Logger.replace(Logger.defaultLogger, logger), Logger.minimumLogLevel(LogLevel.Warning))
}

/**
 * Opens the store at a file's path, `":memory:"` or a `postgres://` URL, creating it if need be. It also takes a
 * `pg.Pool`, which it never ends.
 */
export const open = async (
  store: string | Stores.PostgresPool,
  options: OpenOptions = {},
): Promise<JobQueue.JobQueue> => {
  onlyKnown(options, [...storeOptions, "schema", "onWarning"])
  const { onWarning, ...rest } = options
  if (onWarning !== undefined && typeof onWarning !== "function") {
    throw invalidOption("onWarning", "a function", onWarning)
  }
  return JobQueue.make(await Handle.make(Layer.provideMerge(Stores.layer(store, rest), warningsTo(onWarning))))
}
