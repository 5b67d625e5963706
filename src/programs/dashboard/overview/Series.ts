import { span } from "../../admin/Figures.js"
import type { JobType, Sample } from "../data/Wire.js"

// Turns the service's samples into even buckets. Plain data in and out.

/** How far back a chart looks, and the width of its buckets. */
export const ranges = {
  "1m": { length: 60_000, step: 2000 },
  "5m": { length: 300_000, step: 5000 },
  "15m": { length: 900_000, step: 15_000 },
}
export type Range = keyof typeof ranges

/** Readable on both the light and the dark background. */
const palette = ["#6e6ade", "#12a594", "#f5a524", "#e5569b", "#3b9eff", "#8db837", "#f2703a", "#a56fd6"]
export const OTHERS = "#8b8d98"

export type Colours = ReadonlyMap<string, string>

/** A type keeps the colour that it had `before`. The colours that are free go to the busiest of the others. */
export const coloursOf = (types: ReadonlyArray<JobType>, before: Colours): Colours => {
  const colours = new Map(types.flatMap(({ type }) => (before.has(type) ? [[type, before.get(type) as string]] : [])))
  const free = palette.filter((colour) => ![...colours.values()].includes(colour))
  const others = types.filter(({ type }) => !colours.has(type)).toSorted((a, b) => b.totals.started - a.totals.started)
  for (const [index, { type }] of others.slice(0, free.length).entries()) colours.set(type, free[index] as string)
  return colours
}

const RECENT = 10_000

export interface Recent {
  readonly millis: number
  /** Jobs that finished each second, by type. */
  readonly rates: ReadonlyMap<string, number>
}

/** Throughput over the latest samples that cover ten seconds. */
export const recentOf = (samples: ReadonlyArray<Sample>): Recent => {
  const finished = new Map<string, number>()
  let millis = 0
  for (const sample of samples.toReversed()) {
    if (millis >= RECENT) break
    millis += sample.millis
    for (const { type, succeeded, failed } of sample.types)
      finished.set(type, (finished.get(type) ?? 0) + succeeded + failed)
  }
  return { millis, rates: new Map([...finished].map(([type, jobs]) => [type, (jobs * 1000) / Math.max(1, millis)])) }
}

export type Figures = Readonly<Record<"finished" | "failed" | "started" | "waited", Array<number>>>

export interface Buckets {
  /** The end of each bucket. */
  readonly times: ReadonlyArray<number>
  /** Milliseconds of each bucket that samples cover. */
  readonly covered: ReadonlyArray<number>
  readonly types: ReadonlyMap<string, Figures>
  readonly recent: Recent
}

const add = (values: Array<number>, index: number, amount: number): void => {
  if (index >= 0 && index < values.length) values[index] = (values[index] as number) + amount
}

/** A sample that straddles two buckets is shared between them, or a steady rate would look like a comb. */
export const bucketsOf = (samples: ReadonlyArray<Sample>, range: Range, now: number): Buckets => {
  const { length, step } = ranges[range]
  const last = samples.at(-1)
  // The newest bucket is left out until it is half full: before that it would swing with every job.
  const end = Math.round((last === undefined ? now : Date.parse(last.at)) / step) * step
  const start = end - length - step
  const times = Array.from({ length: length / step + 1 }, (_, index) => start + (index + 1) * step)
  const zeros = (): Array<number> => times.map(() => 0)
  const covered = zeros()
  const types = new Map<string, Figures>()
  for (const sample of samples) {
    const to = Date.parse(sample.at) - start
    if (to <= 0) continue
    const from = to - sample.millis
    const shares: Array<readonly [index: number, share: number]> = []
    for (let index = Math.max(0, Math.floor(from / step)); index * step < to; index++) {
      const overlap = Math.min(to, (index + 1) * step) - Math.max(from, index * step)
      add(covered, index, overlap)
      shares.push([index, overlap / sample.millis])
    }
    for (const { type, succeeded, failed, started, waited } of sample.types) {
      const figures = types.get(type) ?? { finished: zeros(), failed: zeros(), started: zeros(), waited: zeros() }
      types.set(type, figures)
      // Failures are counted, not averaged, so each stays whole, and shows at once.
      add(figures.failed, Math.min(times.length, Math.ceil(to / step)) - 1, failed)
      for (const [index, share] of shares) {
        add(figures.finished, index, (succeeded + failed) * share)
        add(figures.started, index, started * share)
        add(figures.waited, index, waited * share)
      }
    }
  }
  return { times, covered, types, recent: recentOf(samples) }
}

export const total = (values: ReadonlyArray<number>): number => values.reduce((sum, value) => sum + value, 0)

/** The figures of several types, added up bucket by bucket. */
export const merged = ({ times, types }: Buckets, names: ReadonlyArray<string>): Figures => {
  const parts = names.flatMap((name) => types.get(name) ?? [])
  const sum = (figure: keyof Figures): Array<number> =>
    times.map((_, index) => total(parts.map((part) => part[figure][index] as number)))
  return { finished: sum("finished"), failed: sum("failed"), started: sum("started"), waited: sum("waited") }
}

/** `null` where nothing is known. */
export type Values = ReadonlyArray<number | null>

const ratios = (above: ReadonlyArray<number>, below: ReadonlyArray<number>, scale = 1): Values =>
  below.map((divisor, index) => (divisor > 0 ? ((above[index] as number) * scale) / divisor : null))

/** How much of the range is known, in words. */
export const coverOf = ({ covered }: Buckets, range: Range): string | undefined => {
  const millis = Math.min(total(covered), ranges[range].length)
  return millis === 0 ? undefined : span(Math.round(millis / 1000) * 1000)
}

export const perSecond = ({ finished }: Figures, { covered }: Buckets): Values => ratios(finished, covered, 1000)
export const meanWait = ({ waited, started }: Figures): Values => ratios(waited, started)

const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 })

/** `0.25`, `12.5`, `1.2K`. */
export const figure = (value: number): string => compact.format(value < 1 ? Number(value.toFixed(2)) : value)
