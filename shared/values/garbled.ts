import { isUtf8 } from 'node:buffer'

// A program that reads UTF-8 as Windows-1252 or Latin-1 turns each character beyond ASCII into a cluster: one
// accented letter and one to three symbols, so that `é` becomes `Ã©`. Correct text can hold such a cluster too,
// as `OLÉ®` does. So each is weighed in its surroundings, once as it is written and once as it would be decoded.

/** Windows-1252 from 0x80 to 0x9f, where it differs from Latin-1. Node 20's TextDecoder confuses the two. */
export const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ'

const BEYOND_LATIN_1 = /[\u0100-\uffff]/g
const CLUSTER = /[\xc2-\xf4][\x80-\xbf]+/g

/** Marks that may touch letters on both sides, the no-break space and the soft hyphen among them. */
const JOINERS = '’‘´–—…·•\xa0\xad'
/** Marks that may follow a word's last letter. */
const CLOSERS = `${JOINERS}®©™°¹²³”“»«›‹`

/** A pattern that is tried where a cluster starts, and how much a match counts against that reading. */
type Sign = [weight: number, pattern: RegExp]

const ODD_AS_WRITTEN: Sign[] = [
  // Control codes and loose accents follow no letter.
  [3, sign`.[^\0-\x7fÂ-ô]{0,2}[\x80-\x9f¤¦¨¬¯¸ƒˆ˜‰ŒŸ]`],
  // What text looks like when it was garbled twice.
  [3, sign`Ã.Â[^\0-\x7f]`],
  // These letters are no words, and start none with a symbol.
  [2, sign`(?<!\p{L})[ÂÃÎÏÐ]`],
  [1, sign`(?<!\p{L})[âãäæçêëìîïð][^…\xa0]`],
  // Words end in Â only in capitals and after a consonant, and in Ã never after these letters.
  [1, sign`(?<![A-Z]{2}[B-DF-HJ-NP-TVXZ])Â|Â[´·]|(?<=[AEGJKOQWY])Ã`],
  // These stand for common letters, as in `Fé`, `Là`, `SEÑOR` and the Vietnamese `Hồ`.
  [1, sign`Ã[©«´‘•¹²³\xa0\xad]|á»[“‘«»‹›]`],
  [2, sign`Ã[^${CLOSERS}]`],
  // A symbol that ends no word. Š and Ž do follow vowels, as in Czech `váš`.
  [1, sign`(?![ÉÍÓÚÝÄÔáéí][ŠŽšž]).[${CLOSERS}]?(?<!\xa0)[^${CLOSERS}\0-\x7fÂ-ô]`],
  // A mark that ends a word, with the word going on.
  [1, sign`.[${CLOSERS}]*(?![${JOINERS}])[${CLOSERS}][${JOINERS}]?(?<!\xa0)[A-Za-zÂ-ô]`],
  // A capital among small letters.
  [1, sign`(?<=[a-z])\p{Lu}|\p{Lu}.[a-z]`],
]

const ODD_AS_DECODED: Sign[] = [
  [2, sign`\p{Cc}`],
  // Phonetic signs and rare letters, except common accents and those of Vietnamese, Romanian, Azeri, Hawaiian.
  [1, sign`(?![ƠơƯưȘșȚțƏəʻʼ\u0300-\u030c\u031b\u0323\u0327\u0328])[ĭ\u0180-\u036f]`],
  // One letter of another alphabet on its own, or any other script straight after a Latin word.
  [1, sign`(?<![^\0-\x7f])[\u0370-\u07ff](?![^\0-\x7f])|(?<=[A-Za-z])[\u0800-\u1dff\u3040-\ud7ff×]`],
  // A small letter among capitals, or a second capital before small letters.
  [1, sign`(?<=[A-Z]{2}[^a-z]{0,40})\p{Ll}(?![a-z])|(?<=[A-Z]{2})\p{Ll}|\p{Ll}[A-Z]|(?<=[A-Z])\p{Lu}[a-z]`],
]

/** Decodes UTF-8 that was read as Windows-1252 or Latin-1, for as long as that gives more plausible text. */
export function repairGarbled(text: string): string {
  const bytes = toBytes(text)
  if (bytes === null) return text
  const buffer = Buffer.from(bytes, 'latin1')
  if (!isUtf8(buffer)) return text
  const decoded = buffer.toString()
  // One telling cluster is enough, since all of them decode, which correct text hardly ever does by chance.
  let shortenedBy = 0
  for (const { index, 0: cluster } of bytes.matchAll(CLUSTER)) {
    if (oddness(ODD_AS_WRITTEN, text, index) > oddness(ODD_AS_DECODED, decoded, index - shortenedBy))
      return repairGarbled(decoded)
    shortenedBy += cluster.length - (cluster.length === 4 ? 2 : 1) // four bytes make a surrogate pair
  }
  return text
}

/** The bytes that were read as `text`, one to a character, or null if neither encoding could have given it. */
function toBytes(text: string): string | null {
  const others = text.match(BEYOND_LATIN_1) ?? []
  if (!others.every((char) => WINDOWS_1252.includes(char))) return null
  return text.replace(BEYOND_LATIN_1, (char) => String.fromCharCode(0x80 + WINDOWS_1252.indexOf(char)))
}

/** The weight of the gravest sign that shows at `at`. */
function oddness(signs: Sign[], text: string, at: number): number {
  let gravest = 0
  for (const [weight, pattern] of signs) {
    pattern.lastIndex = at
    if (weight > gravest && pattern.test(text)) gravest = weight
  }
  return gravest
}

function sign(source: TemplateStringsArray, ...parts: string[]): RegExp {
  return new RegExp(String.raw(source, ...parts), 'uy')
}
