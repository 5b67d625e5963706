import * as Context from "effect/Context"
import * as Layer from "effect/Layer"

/** The buckets' upper bounds in milliseconds, from 5 ms to 4 hours. */
export const BOUNDS: ReadonlyArray<number> = [
  5,
  25,
  100,
  250,
  1000,
  2500,
  10_000,
  30_000,
  60_000,
  300_000,
  900_000,
  3_600_000,
  14_400_000,
  Infinity,
]

/** Types with a histogram of their own. The rest share the one under the empty name. */
const MOST_TYPES = 200

/** Not Effect's `Metric.histogram`: this is on the path of every job, where it may cost only a few additions. */
export class Histogram {
  /** Runs by the first bound that they do not exceed. */
  readonly counts = new Float64Array(BOUNDS.length)
  millis = 0

  record(millis: number): void {
    let bucket = 0
    while (millis > (BOUNDS[bucket] as number)) bucket++
    this.counts[bucket] = (this.counts[bucket] as number) + 1
    // A clock that is set back must not make the sum fall.
    if (millis > 0) this.millis += millis
  }
}

export interface RunTimesService {
  readonly of: (type: string) => Histogram
  readonly byType: ReadonlyMap<string, Histogram>
}

/** How long the handlers of this engine's workers have run. */
export class RunTimes extends Context.Tag("jobscope/RunTimes")<RunTimes, RunTimesService>() {}

export const layer: Layer.Layer<RunTimes> = Layer.sync(RunTimes, () => {
  const byType = new Map<string, Histogram>()
  const of = (type: string): Histogram => {
    const name = byType.has(type) || byType.size < MOST_TYPES ? type : ""
    const histogram = byType.get(name) ?? new Histogram()
    byType.set(name, histogram)
    return histogram
  }
  return { of, byType }
})
