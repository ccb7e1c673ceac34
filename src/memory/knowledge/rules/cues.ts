/** Features of an item's form that ranking uses. They are stored with the item, so a change here needs a migration. */

export const Cue = { Asks: 1, OnlyAsks: 2, TellsTime: 4 } as const;

export const TIME_WORDS =
  /\b(?:yesterday|today|tomorrow|tonight|ago|recently|since|(?:last|next|this|past) (?:week|weekend|month|year|night|spring|summer|autumn|fall|winter)|(?:mon|tues|wednes|thurs|fri|satur|sun)day|january|february|april|june|july|august|september|october|november|december|(?:in|on|by|\d) (?:march|may)|(?:march|may) \d+|(?:19|20)\d\d|years|months|weeks)\b/i;

export function cuesOf(text: string): number {
  const asks = /[?？](?!\w)/.test(text);
  const onlyAsks = asks && /[?？]$/.test(text) && !/[.。](?!\w)|[!！]\s/.test(text);
  return (asks ? Cue.Asks : 0) | (onlyAsks ? Cue.OnlyAsks : 0) | (TIME_WORDS.test(text) ? Cue.TellsTime : 0);
}

/** Estimates the number of words from the length, since not every script has spaces. */
export function wordCountOf(text: string): number {
  return Math.ceil(Buffer.byteLength(text) / 5.5);
}
