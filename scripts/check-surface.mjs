// Compares the built package's public types, help and OpenAPI document with surface/. `--write` accepts the changes.
import { execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { createInterface } from "node:readline"
import { publicTypes } from "./public-types.mjs"

const BIN = "dist/bin/jobscope.js"

function help() {
  const of = (...command) => execFileSync(process.execPath, [BIN, ...command, "--help"], { encoding: "utf8" })
  const commands = [
    ...of()
      .split("Commands:")[1]
      .split("\n\n")[0]
      .matchAll(/^ {2}([a-z]+)/gm),
  ].map(([, name]) => name)
  return [of(), ...commands.filter((name) => name !== "help").map((name) => of(name))].join("\n")
}

async function openApi() {
  const service = spawn(process.execPath, [BIN, "serve", "--store", ":memory:", "--port", "0"], {
    stdio: ["ignore", "ignore", "pipe"],
  })
  try {
    for await (const line of createInterface(service.stderr)) {
      const url = /listening on (http:\/\/[\d.:]+)/.exec(line)?.[1]
      if (url) return `${JSON.stringify(await (await fetch(`${url}/openapi.json`)).json(), null, 1)}\n`
    }
    throw new Error("The service ended before it listened.")
  } finally {
    if (service.kill()) await once(service, "exit")
  }
}

mkdirSync("surface", { recursive: true })
for (const [name, now] of Object.entries({
  "types.txt": publicTypes(),
  "help.txt": help(),
  "openapi.json": await openApi(),
})) {
  const path = join("surface", name)
  if (process.argv.includes("--write")) writeFileSync(path, now)
  if (existsSync(path) && readFileSync(path, "utf8") === now) continue
  console.error(
    `${path} is out of date. Run "node scripts/check-surface.mjs --write", and see that the diff only adds.`,
  )
  process.exitCode = 1
}
