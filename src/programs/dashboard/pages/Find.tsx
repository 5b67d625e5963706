import type { ComponentChildren } from "preact"
import { useLayoutEffect, useRef } from "preact/hooks"
import { failureOf, get, type Query } from "../data/Api.js"
import { usePoll } from "../data/Polling.js"
import { listableTypes } from "../data/Rights.js"
import { go, jobLink, jobsLink, link } from "../data/Route.js"
import type { Job, Page } from "../data/Wire.js"
import { JobTable } from "../list/JobTable.js"
import { Card, Heading, Pending } from "../parts/Basics.js"

const SHOWN = 5

/** A bare number may be a key or a tag as well as an id, so only `#4712` opens a job at once. */
export const find = (typed: string): void => {
  const text = typed.trim()
  if (text !== "") go(/^#\d+$/.test(text) ? jobLink(text.slice(1)) : link("/find", { text }))
}

const withId = (id: string): Promise<ReadonlyArray<Job>> =>
  get<Job>(`v1/jobs/${id}`).then(
    (job) => [job],
    (error) => (failureOf(error).status === 404 ? [] : Promise.reject(error)),
  )

const latestWith = async (filter: Query): Promise<ReadonlyArray<Job>> => {
  const ask = (type: string | undefined): Promise<Page> =>
    get("v1/jobs", { ...filter, type, limit: SHOWN, brief: true })
  return (await Promise.all(listableTypes().map(ask))).flatMap(({ jobs }) => jobs)
}

interface MatchesProps {
  readonly title: string
  readonly load: () => Promise<ReadonlyArray<Job>>
  readonly all?: ComponentChildren
  readonly now: number
}

const Matches = ({ title, load, all, now }: MatchesProps) => {
  const polled = usePoll(title, load, 5000)
  const jobs = polled.data
  return (
    <Card title={title} aside={jobs !== undefined && jobs.length > 0 && all}>
      {jobs === undefined && <Pending of={polled} />}
      {jobs && (jobs.length > 0 ? <JobTable jobs={jobs} now={now} /> : <p class="none">None.</p>)}
    </Card>
  )
}

export const Find = ({ text, now }: { readonly text: string | undefined; readonly now: number }) => {
  const box = useRef<HTMLInputElement>(null)
  useLayoutEffect(() => (text === undefined ? box.current?.focus() : undefined), [])
  return (
    <>
      <Heading title="Find" />
      <form
        class="search"
        onSubmit={(event) => {
          event.preventDefault()
          find(box.current?.value ?? "")
        }}
      >
        <input
          ref={box}
          aria-label="Id, key or tag"
          placeholder="Id, key or tag"
          defaultValue={text}
          autocapitalize="off"
          data-key="/"
        />
        <button type="submit" class="button">
          Find
        </button>
      </form>
      {text !== undefined && /^[1-9]\d{0,14}$/.test(text) && (
        <Matches title={`The job with id ${text}`} load={() => withId(text)} now={now} />
      )}
      {text !== undefined &&
        ["key", "tag"].map((field) => (
          <Matches
            key={field}
            title={`Jobs with ${field} "${text}"`}
            load={() => latestWith({ [field]: text })}
            all={
              <a class="more" href={jobsLink({ [field]: text })}>
                See all
              </a>
            }
            now={now}
          />
        ))}
    </>
  )
}
