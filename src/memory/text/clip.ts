/** At most `length` characters, with an ellipsis for what is cut. It ends between words where that costs little. */
export function clip(text: string, length: number): string {
  if (text.length <= length) return text;
  const head = text.slice(0, length - 1).replace(/[\ud800-\udbff]$/, '');
  const space = head.lastIndexOf(' ');
  return `${space > Math.max(length / 2, length - 30) ? head.slice(0, space) : head}…`;
}

export function oneLine(text: string): string {
  return text.replace(/\s+/g, ' ').trim();
}
