import type { TocBullet } from '../api/messages.js';
import type { StoredEvent } from '../storage/event-log.js';

export const TITLE_LENGTH = 80;
export const BULLET_LENGTH = 240;
export const EXCERPT_LENGTH = 400;
export const SUMMARY_LENGTH = 600;
export const KEYWORDS = 8;
export const BULLETS = { segment: 5, period: 7 };

/** A node's summary of the events below it. It is stored as JSON, so fields may be added but never changed. */
export interface Outline {
  readonly title: string;
  readonly summary: string;
  readonly keywords: string[];
  readonly bullets: TocBullet[];
  /** The segment titles that represent this node in the outlines of the periods above it. */
  readonly topics: string[];
}

/** Whether an outline covers nothing but a greeting, or the start or end of a session. */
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

export type Material = SegmentMaterial | PeriodMaterial;
