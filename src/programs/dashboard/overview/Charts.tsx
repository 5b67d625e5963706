import { useMemo } from "preact/hooks"
import { count, span } from "../../admin/Figures.js"
import { Chart, type Line } from "./Chart.js"
import {
  type Buckets,
  type Figures,
  figure,
  meanWait,
  merged,
  OTHERS,
  perSecond,
  total,
  type Values,
} from "./Series.js"

interface Props {
  readonly buckets: Buckets
  readonly colours: ReadonlyMap<string, string>
  /** How much time the buckets know of. */
  readonly cover: string | undefined
  /** The one type to show. */
  readonly only: string | undefined
}

const chartsOf = ({ buckets, colours, cover, only }: Props) => {
  const names = only === undefined ? [...buckets.types.keys()] : [only]
  const others = names.filter((name) => !colours.has(name))
  const groups = [...colours]
    .filter(([name]) => name === (only ?? name))
    .map(([name, colour]) => ({ name, colour, figures: merged(buckets, [name]) }))
  // Also with no type at all, so that the axes are drawn.
  if (others.length > 0 || groups.length === 0) {
    groups.push({ name: only ?? "other types", colour: OTHERS, figures: merged(buckets, others) })
  }
  const linesOf = (valuesOf: (figures: Figures, buckets: Buckets) => Values): ReadonlyArray<Line> =>
    groups.map(({ name, colour, figures }) => ({ name, colour, values: valuesOf(figures, buckets) }))

  const all = merged(buckets, names)
  const [finished, failed, started] = [total(all.finished), total(all.failed), total(all.started)]
  const share = failed === 0 ? "" : `, ${figure(Math.min(100, (failed / finished) * 100))}% of all`
  const { millis, rates } = buckets.recent
  const none = (verb: string): string => (cover === undefined ? "Not known yet" : `None ${verb} in the ${cover} known`)
  return [
    {
      title: "Throughput",
      headline: millis === 0 ? "–" : figure(total(names.map((name) => rates.get(name) ?? 0))),
      unit: `jobs a second${millis === 0 ? "" : `, in the last ${span(Math.round(millis / 1000) * 1000)}`}`,
      chart: { shape: "areas", lines: linesOf(perSecond), format: figure, idle: none("finished") },
    },
    {
      title: "Failures",
      headline: cover === undefined ? "–" : count(failed),
      unit: `${failed === 1 ? "job" : "jobs"}${cover === undefined ? "" : ` in ${cover}`}${share}`,
      chart: { shape: "bars", lines: linesOf(({ failed }) => failed), format: figure, idle: none("failed") },
    },
    {
      title: "Wait time",
      headline: started === 0 ? "–" : span(total(all.waited) / started),
      unit: "mean, from due to started",
      chart: { shape: "waits", lines: linesOf(meanWait), format: span, idle: none("waited") },
    },
  ] as const
}

export const Charts = (props: Props) => {
  const { buckets, colours, only } = props
  const charts = useMemo(() => chartsOf(props), [buckets, JSON.stringify([...colours]), only])
  return (
    <div class="charts">
      {charts.map(({ title, headline, unit, chart }) => (
        <section key={title} class="card" aria-label={title}>
          <h2>{title}</h2>
          <p>
            <b>{headline}</b> {unit}
          </p>
          <Chart {...chart} times={buckets.times} />
        </section>
      ))}
    </div>
  )
}
