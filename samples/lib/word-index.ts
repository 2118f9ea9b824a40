import { textFiles } from './text-files.js';

const WORD = /[\p{L}\p{N}][\p{L}\p{M}\p{N}]*/gu;
const wordsOf = (text: string) => text.normalize('NFKC').toLowerCase().match(WORD) ?? [];
type Count = { name: string; count: number };
const mostFirst = (a: Count, b: Count) => b.count - a.count || (a.name < b.name ? -1 : 1);

export class WordIndex {
  /** For each word, how often each file has it. */
  #words = new Map<string, Map<string, number>>();

  addFolder(folder: string) {
    let files = 0;
    const skipped = [];
    for (const file of textFiles(folder)) {
      if ('problem' in file) {
        skipped.push(file);
        continue;
      }
      const { path, text } = file;
      files++;
      for (const word of wordsOf(text)) {
        const counts = this.#words.get(word) ?? new Map();
        this.#words.set(word, counts.set(path, (counts.get(path) ?? 0) + 1));
      }
    }
    return { files, words: this.#words.size, skipped };
  }

  /** For each word of the query, its count and the files that have it most. */
  search(query: string) {
    return wordsOf(query).map((word) => this.#entry(word));
  }

  commonest(limit: number) {
    return [...this.#words.keys()]
      .map((word) => this.#entry(word))
      .sort(mostFirst)
      .slice(0, limit);
  }

  #entry(word: string) {
    const files = [...(this.#words.get(word) ?? [])].map(([name, count]) => ({ name, count })).sort(mostFirst);
    return { name: word, count: files.reduce((sum, { count }) => sum + count, 0), files };
  }
}
