import { useMemo } from "preact/hooks"
import { states } from "../../../services/store/Records.js"
import { count } from "../../admin/Figures.js"
import { get } from "../data/Api.js"
import { usePoll } from "../data/Polling.js"
import { listableTypes } from "../data/Rights.js"
import { go, jobsLink, link, type Route } from "../data/Route.js"
import { recall, save } from "../data/Saved.js"
import { localZone } from "../data/Times.js"
import type { History, JobType, Sample, Stats } from "../data/Wire.js"
import { Empty, useTitle } from "../parts/Basics.js"
import { useHold } from "../parts/Hold.js"
import { Icon } from "../parts/Icon.js"
import { TypeSelect } from "../parts/TypeSelect.js"
import { Charts } from "./Charts.js"
import { bucketsOf, type Colours, coloursOf, coverOf, type Range, ranges } from "./Series.js"
import { Shortlists } from "./Shortlists.js"
import { Stalled } from "./Stalled.js"
import { Types } from "./Types.js"

const rangeNames = Object.keys(ranges) as ReadonlyArray<Range>

/** Asks only for the samples that are new. */
const loadHistory = async (known: ReadonlyArray<Sample> = []): Promise<ReadonlyArray<Sample>> => {
  const since = known.at(-1)?.at
  const { samples } = await get<History>("v1/history", { since })
  const fresh = samples.filter(({ at }) => since === undefined || at > since)
  const newest = fresh.at(-1)
  if (newest === undefined) return known
  const oldest = Date.parse(newest.at) - ranges["15m"].length - ranges["15m"].step
  return [...known, ...fresh].filter(({ at }) => Date.parse(at) > oldest)
}

/** Kept for the tab, so that a type's colour survives a reload. */
let assigned: Colours = new Map(JSON.parse(recall("colours") ?? "[]"))

const keptColours = (types: ReadonlyArray<JobType>): Colours => {
  const colours = coloursOf(types, assigned)
  const text = JSON.stringify([...colours])
  if (text !== JSON.stringify([...assigned])) save("colours", text, "sessionStorage")
  assigned = colours
  return colours
}

interface Props {
  readonly query: Route["query"]
  readonly stats: Stats
  readonly now: number
}

export const Overview = ({ query, stats, now }: Props) => {
  useTitle("Overview")
  const samples = usePoll("history", loadHistory, 2000).data
  // Unless a range was picked, the longest that the history fills a good part of.
  const age = samples?.[0] === undefined ? 0 : now - Date.parse(samples[0].at)
  const range = rangeNames.find((name) => name === query.range) ?? (age > 600_000 ? "15m" : age > 150_000 ? "5m" : "1m")
  const buckets = useMemo(() => bucketsOf(samples ?? [], range, now), [samples, range])
  const colours = keptColours(stats.types)
  const only = stats.types.find(({ type }) => type === query.type)
  const type = only?.type
  const cover = coverOf(buckets, range)
  const hold = useHold()

  if (stats.types.length === 0) {
    return (
      <section class="card">
        <Empty icon="overview" title="This store has no jobs yet">
          <p>Job types appear here as soon as a worker starts on it, or the service is given a config file:</p>
          <code>jobscope serve --config jobscope.yaml</code>
        </Empty>
      </section>
    )
  }
  return (
    <>
      <h1 class="unseen">Overview</h1>
      <div class="contents" {...hold.listeners}>
        <Stalled types={stats.types} isHeld={hold.isHeld()} now={now} />
      </div>
      <nav class="card counts" aria-label="Jobs by state">
        {states.map((state) => (
          <a key={state} class={state} href={jobsLink({ type, state })}>
            <span>
              <Icon name={state} />
              {state}
            </span>
            <b class={(only ?? stats).counts[state] === 0 ? "faint" : ""}>{count((only ?? stats).counts[state])}</b>
          </a>
        ))}
      </nav>
      <div class="toolbar">
        <nav class="legend" aria-label="Show one type">
          {[...colours].map(([name, colour]) => (
            <a
              key={name}
              class={type === undefined || name === type ? "" : "off"}
              href={link("/", { ...query, type: name === type ? undefined : name })}
              aria-current={name === type}
            >
              <i class="swatch" style={{ background: colour }} />
              <span class="name" title={name}>
                {name}
              </span>
            </a>
          ))}
          {stats.types.length > colours.size && (
            <TypeSelect
              types={stats.types.filter(({ type }) => !colours.has(type))}
              value={type !== undefined && colours.has(type) ? undefined : type}
              none="Other types"
              onPick={(type) => go(link("/", { ...query, type }))}
            />
          )}
        </nav>
        <nav class="segments" aria-label="Time range">
          {rangeNames.map((name) => (
            <a key={name} href={link("/", { ...query, range: name })} aria-current={name === range}>
              {name}
            </a>
          ))}
        </nav>
      </div>
      <Charts buckets={buckets} colours={colours} cover={cover} only={type} />
      <p class="faint cover-note">
        The charts cover only the time since this service started: {cover ?? "none"} of the last {range}. Times are in{" "}
        {localZone}.
      </p>
      <div {...hold.listeners}>
        <Types types={stats.types} colours={colours} buckets={buckets} now={now} />
      </div>
      <Shortlists type={type ?? listableTypes()[0]} now={now} />
    </>
  )
}
