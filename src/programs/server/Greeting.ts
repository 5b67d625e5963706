import type { TypeRecord } from "../../services/store/Records.js"
import { show } from "../../services/values/Text.js"
import type { Plan } from "./Plan.js"

const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`

const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? "" : "s"}`

export const summary = ({ jobs }: Plan): string =>
  `${counted(jobs.length, "job type")}, ${counted(jobs.flatMap(({ schedules }) => schedules).length, "schedule")}`

/** The line adds a job only where the config offers an `example`: a pasted line must not start someone's backup. */
const curlLine = ({ jobs }: Plan, url: string, hasToken: boolean): string => {
  const curl = hasToken ? 'curl -H "authorization: Bearer $JOBSCOPE_TOKEN"' : "curl"
  const shown = jobs.find(({ section }) => section.example !== undefined)?.section
  if (shown === undefined) return `${curl} ${quoted(`${url}/v1/stats`)}`
  const body = JSON.stringify({ type: shown.name, payload: shown.example })
  return `${curl} ${quoted(`${url}/v1/jobs?wait=10s`)} -H 'content-type: application/json' -d ${quoted(body)}`
}

/** What the service says of a type that has left its config. */
export const withdrawal = ({ type, counts }: TypeRecord): string => {
  const left = counts.scheduled + counts.queued + counts.running + counts.waiting
  const advice = left === 0 ? "" : ` It has ${counted(left, "unfinished job")}: put it back, or cancel by type.`
  return `Type ${show(type)} has left the config, and takes no more jobs by name or topic.${advice}`
}

/** Process 1 inherits every orphan, and Node can wait only for the children that it started. */
export const NEEDS_INIT =
  'The service is process 1 and needs an init: each process that a command leaves behind stays as a zombie. Start it with "tini -- jobscope serve", or with "docker run --init".'

/** What the service says once it is ready. */
export const greeting = (plan: Plan, store: string, url: string, hasToken: boolean): ReadonlyArray<string> => [
  plan.file === undefined
    ? `store ${store}; no config, so this service runs no jobs of its own`
    : `store ${store}; ${summary(plan)} from ${plan.file}`,
  `listening on ${url}`,
  `dashboard: ${url}/`,
  `try: ${curlLine(plan, url, hasToken)}`,
]
