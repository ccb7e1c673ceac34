import { asBuffer } from '../../../base/text.js';
import type { Statements } from '../../storage/statements.js';
import { type Embedding, sketchOf } from '../llm/embedding.js';
import { firstKey, type StoredScope } from './scopes.js';

const bytesOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): Buffer =>
  asBuffer(new Uint8Array(buffer, byteOffset, byteLength));

/** An item has one vector at most. Writes need a transaction. */
export class Vectors {
  constructor(private readonly sql: Statements) {}

  at(scope: StoredScope, place: number): Float32Array | undefined {
    const select = this.sql<Buffer>('SELECT vector FROM vectors WHERE item = ?');
    const bytes = select.pluck().get(firstKey(scope) + place);
    if (!bytes) return undefined;
    return new Float32Array(bytes.buffer, bytes.byteOffset, bytes.length / Float32Array.BYTES_PER_ELEMENT);
  }

  /** The IDs of items that have no vector in a space. */
  lacking(scope: StoredScope, space: string, limit: number): string[] {
    const ids = this.sql<string>(
      `SELECT id FROM items WHERE scope = :scope AND space IS NULL
       UNION ALL SELECT id FROM items WHERE scope = :scope AND space < :space
       UNION ALL SELECT id FROM items WHERE scope = :scope AND space > :space LIMIT :limit`,
    );
    return ids.pluck().all({ scope: scope.key, space, limit });
  }

  put(scope: StoredScope, itemKey: number, embedding: Embedding | undefined): void {
    const sketch = embedding ? bytesOf(sketchOf(embedding.vector)) : null;
    const update = this.sql('UPDATE items SET space = ?, sketch = ?, version = ? WHERE key = ?');
    update.run(embedding?.space ?? null, sketch, scope.version, itemKey);
    if (embedding)
      this.sql('INSERT OR REPLACE INTO vectors VALUES (?, ?)').run(itemKey, bytesOf(embedding.vector));
    else this.sql('DELETE FROM vectors WHERE item = ?').run(itemKey);
  }
}
