import type { TocBullet } from '../api/messages.js';
import type { StoredEvent } from '../storage/event-log.js';

export const TITLE_LENGTH = 80;
export const BULLET_LENGTH = 240;
export const EXCERPT_LENGTH = 400;
export const SUMMARY_LENGTH = 600;
export const KEYWORDS = 8;
export const BULLETS = { segment: 5, period: 7 };

/** What a node says of the events below it. It is stored as JSON, so a field may be added and never changed. */
export interface Outline {
  readonly title: string;
  readonly summary: string;
  readonly keywords: string[];
  readonly bullets: TocBullet[];
  /** The titles of the segments that stand for it in the periods above. */
  readonly topics: string[];
}

/** It has nothing to tell but that a session began or ended, or a greeting. */
export const isBlank = ({ topics }: Outline): boolean => topics.length === 0;

export interface SegmentMaterial {
  readonly kind: 'segment';
  readonly events: readonly StoredEvent[];
  /** Stores a grip on some of an event's words, and returns its ID. */
  readonly cite: (event: StoredEvent, excerpt: string) => string;
}

export interface PeriodMaterial {
  readonly kind: 'period';
  readonly title: string;
  readonly parts: readonly { readonly outline: Outline; readonly events: number }[];
}

/** What an outline is written from. */
export type Material = SegmentMaterial | PeriodMaterial;
