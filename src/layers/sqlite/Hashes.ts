import { createHash } from "node:crypto"

// A store that was copied has these hashes, as blobs, in place of the texts. They are the ones that Postgres takes.

const hash = (text: string): string => createHash("sha256").update(text).digest("hex")

export const ofChild = (parent: number, identity: string): string =>
  hash(`child ${parent} ${JSON.stringify(identity).slice(1, -1)}`)

/** Takes the event's name and unique value as they are stored. */
export const ofEvent = (name: string, unique: string): string => hash(`${name}"${unique}`)
