import * as Cause from "effect/Cause"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import { invalidOption } from "../../services/Errors.js"
import { oneOf } from "../../services/values/Options.js"
import { messageOf } from "../../services/values/Text.js"
import * as FailureReports from "./FailureReports.js"

/** One line of the engine's log. Those about an attempt name its job. */
export interface LogEntry {
  readonly level: "debug" | "info" | "warn" | "error"
  readonly message: string
  readonly jobId?: string
  readonly type?: string
  readonly attempt?: number
}

export interface LoggingOptions {
  /** Takes warnings: a job that failed for good, a stuck handler, a lost lease, a store out of reach. Default: they go to stderr. */
  readonly onWarning?: ((message: string) => void) | undefined
  /** Takes every entry of `logLevel` and above, with its fields. Nothing then goes to stderr. */
  readonly logger?: ((entry: LogEntry) => void) | undefined
  /** The least level that `logger` is given. Default `info`. */
  readonly logLevel?: LogEntry["level"] | undefined
}

const levels = { error: LogLevel.Error, warn: LogLevel.Warning, info: LogLevel.Info, debug: LogLevel.Debug } as const
const levelNames = Object.keys(levels) as Array<LogEntry["level"]>

const toStderr = (message: string): void => console.error(`jobscope: ${message}`)

/** A callback that throws or rejects must not stop the worker that logged. */
const guarded = <A>(option: string, callback: (value: A) => unknown): ((value: A) => void) => {
  if (typeof callback !== "function") throw invalidOption(option, "a function", callback)
  const complain = (error: unknown): void => toStderr(`"${option}" threw: ${messageOf(error)}`)
  return (value) => {
    try {
      const answer = callback(value)
      if (answer instanceof Promise) answer.catch(complain)
    } catch (error) {
      complain(error)
    }
  }
}

/** Sends the engine's log to the caller's callbacks. Throws `InvalidOption`. */
export const layer = ({ onWarning, logger, logLevel }: LoggingOptions): Layer.Layer<never> => {
  if (logger === undefined && logLevel !== undefined)
    throw invalidOption("logger", 'a function, for "logLevel"', logger)
  const log = logger === undefined ? undefined : guarded("logger", logger)
  const warn = onWarning !== undefined ? guarded("onWarning", onWarning) : log ? undefined : toStderr
  const least = log ? levels[oneOf("logLevel", logLevel ?? "info", levelNames)] : LogLevel.Warning
  const failures = FailureReports.make()
  const forward = Logger.make(({ message: parts, cause, logLevel: given, annotations, date }) => {
    const message = [parts, Cause.isEmpty(cause) ? [] : Cause.pretty(cause)].flat().join(" ")
    const level = levelNames.find((name) => LogLevel.greaterThanEqual(given, levels[name])) ?? "debug"
    const fields = Object.fromEntries(annotations)
    if (LogLevel.greaterThanEqual(given, least)) log?.({ ...fields, level, message })
    if (warn === undefined || LogLevel.lessThan(given, LogLevel.Warning)) return
    const { jobId: id, type } = fields
    const line = level === "error" && id !== undefined ? failures(message, { id, type }, date.getTime()) : message
    if (line !== undefined) warn(line)
  })
  const minimum = LogLevel.lessThan(least, LogLevel.Warning) ? least : LogLevel.Warning
  return Layer.merge(Logger.replace(Logger.defaultLogger, forward), Logger.minimumLogLevel(minimum))
}
