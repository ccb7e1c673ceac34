export interface Document {
  id: string;
  title: string;
  text: string;
}

export interface Match extends Document {
  score: number;
}

/** BM25's usual settings: how soon repeating a word stops helping, and how much length counts against a document. */
const K1 = 1.2;
const B = 0.75;

interface Entry {
  readonly document: Document;
  readonly length: number;
}

const wordsOf = (text: string): string[] => text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? [];

/** An inverted index, ranked by BM25. */
export class SearchIndex {
  size = 0;
  private totalLength = 0;
  /** For each word, how often each document has it. */
  private readonly postings = new Map<string, Map<Entry, number>>();

  add(document: Document): void {
    const words = wordsOf(`${document.title} ${document.text}`);
    const entry = { document, length: words.length };
    for (const word of words) {
      const counts = this.postings.get(word) ?? new Map<Entry, number>();
      this.postings.set(word, counts.set(entry, (counts.get(entry) ?? 0) + 1));
    }
    this.size++;
    this.totalLength += words.length;
  }

  /** The best matches first. */
  search(query: string, limit: number): Match[] {
    const meanLength = this.totalLength / this.size;
    const scores = new Map<Entry, number>();
    for (const word of new Set(wordsOf(query))) {
      const counts = this.postings.get(word);
      if (!counts) continue;
      const rarity = Math.log(1 + (this.size - counts.size + 0.5) / (counts.size + 0.5));
      for (const [entry, count] of counts) {
        const weight = (count * (K1 + 1)) / (count + K1 * (1 - B + (B * entry.length) / meanLength));
        scores.set(entry, (scores.get(entry) ?? 0) + rarity * weight);
      }
    }
    return [...scores]
      .sort(([, a], [, b]) => b - a)
      .slice(0, limit)
      .map(([{ document }, score]) => ({ ...document, score }));
  }
}
