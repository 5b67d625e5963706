import * as Durations from "./Durations.js"
import { invalidOption } from "./InputErrors.js"

/** At most `starts` starts in any `window` milliseconds. */
export interface Rate {
  readonly starts: number
  readonly window: number
}

/** Reads `"50/s"`, `"100/min"` or `"1/1200ms"`. Throws `InvalidOption`, naming `option`. */
export const parse = (option: string, input: unknown): Rate => {
  const [, starts, period = ""] = (typeof input === "string" && /^(\d{1,9}) ?\/(.{1,100})$/.exec(input.trim())) || []
  const window = Durations.parse(/^ *[\d.]/.test(period) ? period : `1${period}`)
  if (!(Number(starts) >= 1) || window === undefined || window < 1 || window === Infinity) {
    throw invalidOption(option, 'a rate such as "50/s", "100/min" or "1/1200ms"', input)
  }
  return { starts: Number(starts), window: Math.ceil(window) }
}

export const format = (rate: Rate): string =>
  `${rate.starts}/${Durations.format(rate.window).replace(/^1(?=\D+$)/, "")}`
