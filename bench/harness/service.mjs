// `jobscope serve`, as a user starts it.

import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { bin } from "./checkouts.mjs"
import { benchFolder } from "./needs.mjs"
import { nodeFlags, startServer } from "./processes.mjs"
import { scratchPath } from "./scratch.mjs"

export { bin }

export const fixture = (name) => join(benchFolder, "fixtures", name)

const caller = (url) => async (path, body) => {
  const post = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) }
  const response = await fetch(url + path, body === undefined ? {} : post)
  const text = await response.text()
  if (!response.ok) throw new Error(`${path} answered ${response.status}: ${text}`)
  return text === "" ? undefined : JSON.parse(text)
}

/** Serves the job types in `jobs`. `use` gets the process, its `url`, and `call(path, bodyToPost?)`. */
export async function withService(store, jobs, use) {
  const config = scratchPath("jobscope.yaml")
  writeFileSync(config, JSON.stringify({ jobs }))
  const args = [...nodeFlags("serve"), bin, "serve", "--config", config, "--store", store, "--port", "0"]
  const { JOBSCOPE_TOKEN: _, ...env } = process.env
  const service = await startServer(process.execPath, args, /listening on (http:\/\/127\.0\.0\.1:\d+)\D/, { env })
  const url = service.match[1]
  try {
    return await use(Object.assign(service, { url, call: caller(url) }))
  } finally {
    await service.stop()
  }
}
