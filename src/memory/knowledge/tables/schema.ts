export const KNOWLEDGE_FILE = 'knowledge.db';

/** Cascades and triggers take a deleted item out of everything that was made from it, whichever way it is deleted. */
export const MIGRATIONS = [
  `-- version counts the scope's writes, and removals those that deleted items. places is how many items it ever had.
   CREATE TABLE scopes (
     key INTEGER PRIMARY KEY AUTOINCREMENT,
     fields TEXT NOT NULL UNIQUE,
     version INTEGER NOT NULL DEFAULT 0,
     removals INTEGER NOT NULL DEFAULT 0,
     places INTEGER NOT NULL DEFAULT 0
   ) STRICT;

   CREATE TABLE resources (
     key INTEGER PRIMARY KEY,
     scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
     id TEXT NOT NULL,
     modality TEXT NOT NULL,
     url TEXT,
     digest TEXT NOT NULL,
     created_ms INTEGER NOT NULL,
     UNIQUE (scope, id)
   ) STRICT;
   CREATE INDEX resources_by_url ON resources (scope, url);
   CREATE INDEX resources_by_digest ON resources (scope, digest);

   -- The messages and paragraphs that have been read. id is a hash of one, whose text is not kept.
   CREATE TABLE passages (
     key INTEGER PRIMARY KEY,
     scope INTEGER NOT NULL,
     id TEXT NOT NULL,
     resource INTEGER NOT NULL REFERENCES resources ON DELETE CASCADE,
     version INTEGER NOT NULL,
     source_id TEXT NOT NULL,
     at_ms INTEGER,
     UNIQUE (scope, id)
   ) STRICT;
   CREATE INDEX passages_by_resource ON passages (resource);

   -- key is the scope's key * 2^24 + the item's place in it, so a scope is one range of rows, here and in search.
   -- thread is the place at which the item's stretch of conversation, or section of a document, begins.
   CREATE TABLE items (
     key INTEGER PRIMARY KEY,
     scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
     id TEXT NOT NULL UNIQUE,
     version INTEGER NOT NULL,
     superseded_by INTEGER,
     thread INTEGER NOT NULL,
     speaker TEXT,
     at_ms INTEGER,
     words INTEGER NOT NULL,
     cues INTEGER NOT NULL,
     space TEXT,
     sketch BLOB,
     fingerprint TEXT NOT NULL,
     attribute TEXT,
     type TEXT NOT NULL,
     created_ms INTEGER NOT NULL,
     updated_ms INTEGER NOT NULL,
     summary TEXT NOT NULL,
     extra TEXT NOT NULL
   ) STRICT;
   CREATE INDEX items_by_version ON items (scope, version);
   CREATE INDEX items_by_fingerprint ON items (scope, fingerprint);
   CREATE INDEX items_by_attribute ON items (scope, attribute) WHERE attribute IS NOT NULL;
   CREATE INDEX items_by_space ON items (scope, space);
   CREATE INDEX items_by_successor ON items (superseded_by) WHERE superseded_by IS NOT NULL;

   CREATE TABLE mentions (
     item INTEGER NOT NULL REFERENCES items ON DELETE CASCADE,
     passage INTEGER NOT NULL REFERENCES passages ON DELETE CASCADE,
     role TEXT NOT NULL,
     PRIMARY KEY (item, passage)
   ) STRICT, WITHOUT ROWID;
   CREATE INDEX mentions_by_passage ON mentions (passage);

   -- summary is a model's. Any change to the category's items drops it and raises version.
   CREATE TABLE categories (
     key INTEGER PRIMARY KEY,
     scope INTEGER NOT NULL REFERENCES scopes ON DELETE CASCADE,
     name TEXT NOT NULL,
     description TEXT NOT NULL,
     version INTEGER NOT NULL DEFAULT 0,
     summary TEXT,
     UNIQUE (scope, name)
   ) STRICT;

   CREATE TABLE links (
     category INTEGER NOT NULL REFERENCES categories ON DELETE CASCADE,
     item INTEGER NOT NULL REFERENCES items ON DELETE CASCADE,
     PRIMARY KEY (category, item)
   ) STRICT, WITHOUT ROWID;
   CREATE INDEX links_by_item ON links (item);

   -- Little-endian 32-bit floats, of length 1.
   CREATE TABLE vectors (item INTEGER PRIMARY KEY REFERENCES items ON DELETE CASCADE, vector BLOB NOT NULL) STRICT;

   CREATE VIRTUAL TABLE search USING fts5 (
     text, columnsize = 0, tokenize = "porter unicode61 remove_diacritics 2 categories 'L* N* M* Co So'"
   );
   INSERT INTO search (search, rank) VALUES ('secure-delete', 1);

   CREATE TRIGGER link_added AFTER INSERT ON links BEGIN
     UPDATE categories SET summary = NULL, version = version + 1 WHERE key = new.category;
   END;
   CREATE TRIGGER link_removed AFTER DELETE ON links BEGIN
     UPDATE categories SET summary = NULL, version = version + 1 WHERE key = old.category;
   END;
   CREATE TRIGGER item_changed AFTER UPDATE OF summary, superseded_by ON items BEGIN
     UPDATE categories SET summary = NULL, version = version + 1
     WHERE key IN (SELECT category FROM links WHERE item = new.key);
   END;
   CREATE TRIGGER item_removed AFTER DELETE ON items BEGIN
     DELETE FROM search WHERE rowid = old.key;
     UPDATE items SET superseded_by = old.superseded_by WHERE superseded_by = old.key;
     UPDATE scopes SET removals = removals + 1 WHERE key = old.scope;
   END;`,
];
