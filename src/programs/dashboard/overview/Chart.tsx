import { useLayoutEffect, useRef, useState } from "preact/hooks"
import uPlot from "uplot"
import { clockOf } from "../data/Times.js"
import type { Values } from "./Series.js"

export interface Line {
  readonly name: string
  readonly colour: string
  readonly values: Values
}

interface Props {
  /** Areas and bars are stacked. */
  readonly shape: "areas" | "bars" | "waits"
  readonly times: ReadonlyArray<number>
  readonly lines: ReadonlyArray<Line>
  readonly format: (value: number) => string
  /** Shown over a chart that has nothing to draw. */
  readonly idle: string
}

const HEIGHT = 168
// Greys that suit both themes, so that a change of theme needs no redraw.
const axis = { stroke: "#868a98", font: "11px Inter, system-ui, sans-serif", ticks: { show: false }, gap: 6 }
const grid = { stroke: "#868a9826", width: 1 }

const wholeSteps = Array.from({ length: 24 }, (_, n) => ([1, 2, 5][n % 3] as number) * 10 ** Math.floor(n / 3))

// One type waits milliseconds and the next minutes, so waits are drawn by their logarithm.
const squeezed = (millis: number): number => Math.log10(1 + millis)
const landmarks = [0, 10, 100, 1000, 10_000, 60_000, 600_000, 3_600_000, 86_400_000, 30 * 86_400_000].map(squeezed)

const landmarksUpTo = (most: number): Array<number> => {
  const within = landmarks.filter((mark) => mark <= most)
  return within.length > 6 ? within.filter((_, index) => index % 2 === 1) : within
}

/** Stacks are drawn from the top down, each over the one before. */
const dataOf = ({ shape, times, lines }: Props): uPlot.AlignedData => {
  let below: Values = []
  const drawn = lines.map(({ values }) => {
    const height = (value: number, index: number): number =>
      shape === "waits" ? squeezed(value) : value + (below[index] ?? 0)
    below = values.map((value, index) => (value === null ? null : height(value, index)))
    return [...below]
  })
  return [times.map((time) => time / 1000), ...drawn.reverse()]
}

/** The points that no line reaches. */
const lonely: uPlot.Series.Points.Filter = ({ data }, series) => {
  const values = [...(data[series] ?? [])]
  const known = (index: number): boolean => typeof values[index] === "number"
  return [...values.keys()].filter((index) => known(index) && !known(index - 1) && !known(index + 1))
}

const seriesOf = (shape: Props["shape"], { colour }: Line): uPlot.Series => {
  const points = { show: false, size: 4, width: 0, fill: colour }
  if (shape === "bars") return { points, width: 0, fill: colour, paths: uPlot.paths.bars?.({ size: [0.7, 12] }) }
  const line = { width: 1.5, stroke: colour, paths: uPlot.paths.spline?.() }
  return shape === "areas"
    ? { ...line, points, fill: `${colour}4d` }
    : { ...line, points: { ...points, filter: lonely } }
}

const heightAxis = ({ shape, format }: Props): uPlot.Axis =>
  shape === "waits"
    ? {
        splits: (_, __, ___, most) => landmarksUpTo(most),
        values: (_, ticks) => ticks.map((tick) => (tick === 0 ? "0" : format(10 ** tick - 1))),
      }
    : { space: 28, incrs: shape === "bars" ? wholeSteps : undefined, values: (_, ticks) => ticks.map(format) }

/** A label at the very edge would be cut in half. */
const timeLabels: uPlot.Axis.DynamicValues = (plot, ticks, _, __, step) =>
  ticks.map((tick) =>
    plot.valToPos(tick, "x") > plot.bbox.width / uPlot.pxRatio - 16
      ? null
      : clockOf(tick * 1000).slice(0, step < 60 ? 8 : 5),
  )

const leastHeight = { areas: 1, bars: 4, waits: squeezed(100) }

const optionsOf = (props: Props, width: number, point: (index?: number) => void): uPlot.Options => {
  const { shape, lines } = props
  // Room for the outer halves of the first and last bars.
  const margin = shape === "bars" ? 0.02 : 0
  return {
    width,
    height: HEIGHT,
    padding: [8, 8, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: {
      x: { range: (_, from, to) => [from - (to - from) * margin, to + (to - from) * margin] },
      y: { range: (_, __, most) => [0, Math.max(leastHeight[shape], (most ?? 0) * 1.1)] },
    },
    series: [{}, ...lines.map((line) => seriesOf(shape, line)).reverse()],
    // Each layer of a stack is filled down to the next one only, so that its colour stays its own.
    bands: shape === "areas" ? lines.slice(1).map((_, index) => ({ series: [index + 1, index + 2] })) : [],
    axes: [
      {
        ...axis,
        size: 26,
        space: 72,
        grid: { show: false },
        incrs: [10, 15, 30, 60, 120, 300, 600],
        values: timeLabels,
      },
      { ...axis, grid, size: shape === "waits" ? 56 : 48, ...heightAxis(props) },
    ],
    hooks: { setCursor: [({ cursor }) => point(cursor.idx ?? undefined)] },
  }
}

const Tip = ({ index, times, lines, format }: Props & { readonly index: number }) => (
  <div class={`tip ${index > times.length / 2 ? "left" : "right"}`}>
    <strong>{clockOf(times[index] ?? 0)}</strong>
    {lines.map(({ name, colour, values: { [index]: value } }) =>
      value ? (
        <div key={colour}>
          <i class="swatch" style={{ background: colour }} />
          <span class="name">{name}</span>
          <b>{format(value)}</b>
        </div>
      ) : null,
    )}
  </div>
)

export const Chart = (props: Props) => {
  const holder = useRef<HTMLDivElement>(null)
  const plot = useRef<uPlot>(null)
  const [pointed, setPointed] = useState<number>()
  const { times, lines, idle } = props

  useLayoutEffect(() => {
    const element = holder.current as HTMLDivElement
    const made = new uPlot(optionsOf(props, element.clientWidth, setPointed), dataOf(props), element)
    const resizing = new ResizeObserver(() => made.setSize({ width: element.clientWidth, height: HEIGHT }))
    resizing.observe(element)
    plot.current = made
    return () => {
      resizing.disconnect()
      made.destroy()
    }
  }, [lines.map(({ colour }) => colour).join()])
  useLayoutEffect(() => plot.current?.setData(dataOf(props)), [times, lines])

  const drawn = lines.some(({ values }) => values.some(Boolean))
  return (
    <div class="chart" style={{ height: `${HEIGHT}px` }}>
      <div ref={holder} aria-hidden="true" />
      {!drawn && <p class="idle">{idle}</p>}
      {drawn && pointed !== undefined && <Tip {...props} index={pointed} />}
    </div>
  )
}
