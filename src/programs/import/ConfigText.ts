import * as Yaml from "yaml"
import { pick } from "../../services/config/Faults.js"
import { line } from "../admin/Terminal.js"
import type { Item } from "./Translation.js"

const HEADER = `# Imported from a crontab. Check it with "jobscope check", and remove the crontab before you start the service.
# Unlike in cron, a run is skipped while the one before it is unfinished, and commands get the service's environment.
`

/** Options that move to `defaults` when several jobs all have the same value. */
const SHARED = ["cwd", "env"]

const yaml = (value: unknown, indent: string): string => {
  const document = new Yaml.Document(value, { aliasDuplicateObjects: false })
  Yaml.visit(document, {
    Seq: (_, list) => {
      list.flow = true
    },
  })
  const text = document.toString({
    lineWidth: 0,
    blockQuote: false,
    flowCollectionPadding: false,
  })
  return text.replace(/[^\n]+/g, (content) => indent + content)
}

const comment = (text: string): string => `${`  # ${line(text.replaceAll("\t", " "))}`.trimEnd()}\n`

const wrapped = (text: string): ReadonlyArray<string> => text.match(/[^ ].{0,110}(?= |$)|[^ ]+/gs) ?? []

/** The config file for a translated crontab. */
export const write = (items: ReadonlyArray<Item>): string => {
  const jobs = items.filter((item) => item.kind === "job")
  const isShared = (name: string): boolean =>
    new Set(jobs.map(({ options }) => JSON.stringify(options[name]))).size === 1
  const defaults = pick(jobs[0]?.options ?? {}, jobs.length > 1 ? SHARED.filter(isShared) : [])
  const body = items.map((item) => {
    if (item.kind === "job") {
      const own = pick(
        item.options,
        Object.keys(item.options).filter((name) => !(name in defaults)),
      )
      return `${yaml({ [item.name]: own }, "  ")}\n`
    }
    return (item.kind === "comment" ? [item.text] : wrapped(`NOTE, line ${item.line}: ${item.text}`))
      .map(comment)
      .join("")
  })
  const top = Object.keys(defaults).length === 0 ? "" : yaml({ defaults }, "")
  return `${`${HEADER}${top}jobs:${jobs.length === 0 ? " {}" : ""}\n${body.join("")}`.trimEnd()}\n`
}
