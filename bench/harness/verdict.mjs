// Whether paired measurements show a loss of more than the tolerance.
import { sum } from "./numbers.mjs"

export const TOLERANCE = 0.05
const FEWEST_PAIRS = 3

/** Student's t for a two-sided 90% interval, from two degrees of freedom up. */
const T = [2.92, 2.35, 2.13, 2.02, 1.94, 1.89, 1.86, 1.83, 1.81, 1.8, 1.78, 1.77, 1.76, 1.75]

/** The geometric mean of `ratios`, its interval, and the verdict. A ratio above 1 is better for this checkout. */
export function judge(ratios) {
  const logs = ratios.map(Math.log)
  const mean = sum(logs) / logs.length
  if (logs.length < FEWEST_PAIRS || !Number.isFinite(mean)) return { ratio: Math.exp(mean), verdict: "unclear" }
  const variance = sum(logs.map((log) => (log - mean) ** 2)) / (logs.length - 1)
  const margin = (T[logs.length - FEWEST_PAIRS] ?? T.at(-1)) * Math.sqrt(variance / logs.length)
  const [low, high] = [Math.exp(mean - margin), Math.exp(mean + margin)]
  const verdict = low >= 1 - TOLERANCE ? "ok" : high < 1 - TOLERANCE ? "WORSE" : "unclear"
  return { ratio: Math.exp(mean), low, high, verdict }
}
