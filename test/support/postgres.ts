import { randomBytes } from "node:crypto"
import { once } from "node:events"
import { get } from "node:http"
import { text } from "node:stream/consumers"
import pg from "pg"
import { inject, onTestFinished } from "vitest"
import { startPostgres } from "../../scripts/postgres.mjs"

/** The URL of the server that all tests share. */
export async function sharedPostgres() {
  if (process.env.JOBSCOPE_TEST_POSTGRES) return process.env.JOBSCOPE_TEST_POSTGRES
  const [response] = await once(get(inject("postgresDesk")), "response")
  const answer = await text(response)
  if (response.statusCode !== 200) throw new Error(answer)
  return answer
}

/** Runs SQL on a connection of its own and answers with the rows. */
export async function sql(url, statement, values = undefined) {
  const client = new pg.Client(url)
  await client.connect()
  try {
    return (await client.query(statement, values)).rows
  } finally {
    await client.end()
  }
}

export const freshName = () => `jobscope_test_${randomBytes(6).toString("hex")}`

/** The URL of a store that does not exist yet, in a schema that is dropped when the current test ends. */
export async function postgresUrl() {
  const name = freshName()
  const server = sharedPostgres()
  onTestFinished(async () => void (await sql(await server, `drop schema if exists ${name} cascade`)))
  const url = new URL(await server)
  url.searchParams.set("schema", name)
  return url.href
}

/** The URL of an empty database, which is dropped when the current test ends. */
export async function emptyDatabase() {
  const name = freshName()
  const server = sharedPostgres()
  onTestFinished(async () => void (await sql(await server, `drop database if exists ${name} with (force)`)))
  await sql(await server, `create database ${name}`)
  return Object.assign(new URL(await server), { pathname: name }).href
}

/** A server for the current test alone: `{ url, port, kill(), shutDown(), start() }`. It takes a second to start. */
export function privatePostgres(settings = {}, standbyOf = undefined) {
  const starting = startPostgres({ settings: { fsync: "off", ...settings }, standbyOf })
  onTestFinished(async () => (await starting).stop())
  return starting
}
