import * as Cause from "effect/Cause"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as LogLevel from "effect/LogLevel"
import type { LogOptions } from "../../services/config/Config.js"
import { messageOf } from "../../services/values/Text.js"
import { json, line } from "../admin/Terminal.js"

const levels = { debug: LogLevel.Debug, info: LogLevel.Info, warn: LogLevel.Warning, error: LogLevel.Error }

const bare = (value: string | number): string =>
  /^[\w.:/@-]+$/.test(String(value)) ? String(value) : JSON.stringify(value)

/** One line for each entry, whatever a job put in it. */
const format = (style: LogOptions["format"], entry: Logger.Logger.Options<unknown>): string => {
  const time = entry.date.toISOString()
  const level = entry.logLevel.label.toLowerCase()
  const message = [entry.message].flat().map(messageOf).join(" ")
  const fields = [...entry.annotations]
    .filter(([name]) => name !== "service")
    .map(([name, value]) => [name, typeof value === "number" ? value : messageOf(value)] as const)
    .sort(([a], [b]) => a.localeCompare(b))
  if (!Cause.isEmpty(entry.cause)) fields.push(["cause", Cause.pretty(entry.cause)])
  const head = { time, level, message }
  // The head comes first, and no field can replace it.
  if (style === "json") return json({ ...head, ...Object.fromEntries(fields), ...head })
  const tail = fields.map(([name, value]) => ` ${name}=${bare(value)}`).join("")
  return line(`${time} ${level.toUpperCase().padEnd(5)} ${message}${tail}`)
}

export const layer = (options: LogOptions): Layer.Layer<never> =>
  Layer.merge(
    Logger.replace(
      Logger.defaultLogger,
      Logger.make((entry) => void process.stderr.write(`${format(options.format, entry)}\n`)),
    ),
    Logger.minimumLogLevel(levels[options.level]),
  )
