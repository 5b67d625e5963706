import { lower } from "./lower.ts"

export default (word: string): string => lower(word)
