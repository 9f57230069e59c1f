import { expect, test } from 'vitest'
import { repairGarbled, WINDOWS_1252 } from '../../shared/values/garbled.ts'

const asLatin1 = (text) => Buffer.from(text).toString('latin1')
const asWindows1252 = (text) =>
  asLatin1(text).replace(/[\x80-\x9f]/g, (byte) => WINDOWS_1252[byte.charCodeAt(0) - 0x80])

test.each([
  'OLÉ® Blues',
  'CAFÉ™',
  'NESTLÉ®Milk',
  'Fuß…',
  'Gruß–Kuss',
  '«PERCHÉ»',
  'PERCHÉ»',
  'IRMÃ”',
  'IRMÃ©',
  'AMANHÃ…',
  'JOSÉ’s',
  'É\xa0verdade',
  'PÅ\xa0vej',
  'HYVÄ™',
  'COSÌ…',
  'café…”',
  'café\xa0»',
  'à\xa0€5',
  'Take 2×½',
  'Ø½ in',
  'Úžas',
  'VÝŠKA',
  'SNÍŽÍŠ',
  'váš…',
  'DÉJÀ VU',
  'Ãngel',
  'GRÖ\xadSSE',
])('the correct text %j stays as it is, and comes back from being garbled', (text) => {
  expect(repairGarbled(text)).toBe(text)
  expect(repairGarbled(asWindows1252(text))).toBe(text)
})

test.each([
  ['Donâ€™t', 'Don’t'],
  ['DonÃ¢â‚¬â„¢t', 'Don’t'],
  ['voilÃ\xa0', 'voilà'],
  ['Ã‰cole', 'École'],
  ['BJÃ–RK', 'BJÖRK'],
  ['SEÃ‘OR', 'SEÑOR'],
  ['TÃ\x83Â´ Na Rua', 'Tô Na Rua'],
  ['PepsiÂ®', 'Pepsi®'],
  ['Å\xa0koda', 'Škoda'],
  ['Ä°stanbul', 'İstanbul'],
  ['Nguyá»…n', 'Nguyễn'],
  ['Ð”Ð°', 'Да'],
  ['æ„›', '愛'],
  ['Party ðŸŽ‰', 'Party 🎉'],
])('%j is repaired to %j', (garbled, text) => {
  expect(repairGarbled(garbled)).toBe(text)
})

const LOCALES =
  'fr de es pt it ca sv da is fi et lt lv pl cs sk hu ro hr tr az vi el ru uk he ar fa hi bn ta th ka hy am zh ja ko'

/** The names of countries and languages, from the Unicode data that comes with Node. */
function namesIn(locale) {
  const letters = [...'abcdefghijklmnopqrstuvwxyz']
  const codes = letters.flatMap((first) => letters.map((second) => first + second))
  const regions = new Intl.DisplayNames(locale, { type: 'region', fallback: 'none' })
  const languages = new Intl.DisplayNames(locale, { type: 'language', fallback: 'none' })
  const names = codes.flatMap((code) => [regions.of(code.toUpperCase()), languages.of(code)])
  return names.filter((name) => name && Buffer.byteLength(name) > name.length)
}

test.each(LOCALES.split(' '))(
  'names in the language %s are never harmed, and nearly all are repaired',
  (locale) => {
    const names = namesIn(locale)
    expect(names.length).toBeGreaterThan(0)
    const correct = names
      .flatMap((name) => [name, name.toLocaleUpperCase(locale)])
      .flatMap((name) =>
        ['', '®', '©', '°', '™', '”', '»', '’s', '…', '—Live', '\xa0!'].map((mark) => name + mark),
      )
    expect(correct.filter((text) => repairGarbled(text) !== text)).toEqual([])

    for (const garble of [asLatin1, asWindows1252, (text) => asWindows1252(asLatin1(text))]) {
      const missed = names.filter((name) => repairGarbled(garble(name)) !== name)
      expect(missed.length / names.length, missed.join()).toBeLessThan(0.02)
    }
  },
)
