/** The forms of common English words that a stemmer cannot tell to be one: "What did I buy?" asks for "bought". */
const FAMILIES = `
  become became, begin began begun, break broke broken, bring brought, build built, buy bought, catch caught,
  choose chose chosen, come came, draw drew drawn, drink drank drunk, drive drove driven, eat ate eaten,
  fall fell fallen, feel felt, find found, fly flew flown, forget forgot forgotten, get got gotten, give gave given,
  go goes went gone, grow grew grown, hear heard, hold held, keep kept, know knew known, lead led, leave left,
  lend lent, lose lost, make made, meet met, pay paid, ride rode ridden, run ran, say said, see saw seen, sell sold,
  send sent, sing sang sung, sleep slept, speak spoke spoken, spend spent, steal stole stolen, swim swam,
  take took taken, teach taught, tell told, think thought, throw threw thrown, wear wore worn, win won,
  write wrote written, child children kid kids, person people, mother mom mum, father dad, favorite favourite`;

const FORMS = new Map(
  FAMILIES.split(',')
    .map((family) => family.trim().split(' '))
    .flatMap((forms) => forms.map((form) => [form, forms] as const)),
);

export function formsOf(word: string): readonly string[] {
  return FORMS.get(word) ?? [word];
}
