/** Every bound on a queue, frame, table or wait. docs/limits.md says what happens past each. */

export const KiB = 1024;
export const MiB = 1024 * KiB;
export const GiB = 1024 * MiB;

const SECOND = 1000;
const MINUTE = 60 * SECOND;
const HOUR = 60 * MINUTE;

// Data

export const MAX_KEY_BYTES = 16 * KiB;
export const MAX_PATTERN_BYTES = 1 * KiB;
/** A value up to this size lives in its key's record. A larger one is cut into chunks of this size. */
export const CHUNK_BYTES = 256 * KiB;
export const MAX_PARTS_PER_VALUE = 1024;
export const MAX_TTL_MS = 100 * 365 * 24 * HOUR;
export const MIN_MEMORY_BYTES = 1 * MiB;
/** Freed memory that the store keeps for reuse: this, or 1/32 of `--memory` if that is less. */
export const MAX_SLACK_BYTES = 16 * MiB;
/** Values leave this share of `--memory` to tombstones, and as much again to manifests. */
export const RESERVE_SHARE = 1 / 256;
export const MAX_RESERVE_BYTES = 32 * MiB;
/** Past this share of `--memory`, a new tombstone takes the place of an old one. */
export const MAX_TOMBSTONE_SHARE = 1 / 4;
/** Past this share, the tombstone of a cache entry that is evicted or expires lasts only as long as a cache entry. */
export const CACHE_TOMBSTONE_SHARE = 1 / 16;
/** How long a delete stays in force against a member that has not heard of it. */
export const TOMBSTONE_HORIZON_MS = 7 * 24 * HOUR;
/** How long background work may keep the event loop at a stretch. */
export const SLICE_MS = 5;

// Memory pressure

/** The node leaves this share of the machine, and of each cgroup with a limit, available: the margin. */
export const PRESSURE_MARGIN_SHARE = 1 / 16;
export const MIN_PRESSURE_MARGIN_BYTES = 64 * MiB;
export const MAX_PRESSURE_MARGIN_BYTES = 1 * GiB;
/** In a small cgroup this overrides the least margin. */
export const MAX_PRESSURE_MARGIN_SHARE = 1 / 4;
/** A node that sheds frees this much beyond the margin. */
export const PRESSURE_SLACK_MARGINS = 1 / 4;
/** The least step by which a lowered offer rises. */
export const PRESSURE_RAISE_MARGINS = 1 / 2;
/** The full offer returns once this much is available beyond the margin. */
export const PRESSURE_END_MARGINS = 1;
/** How long memory must have been there before the offer rises. */
export const PRESSURE_SETTLE_MS = 5 * SECOND;
export const PRESSURE_POLL_MS = 2 * SECOND;
/** With less than this beyond the margin, memory is read more often. */
export const PRESSURE_NEAR_MARGINS = 2;
export const PRESSURE_NEAR_POLL_MS = 750;
/** And more often still, while others take at least a step (below) between readings. */
export const PRESSURE_FALLING_POLL_MS = 100;
/** Memory is also read whenever the store has grown by this share of what was left beyond the margin. */
export const PRESSURE_STEP_SHARE = 1 / 8;
export const MIN_PRESSURE_STEP_BYTES = 1 * MiB;
export const MAX_PRESSURE_STEP_BYTES = 64 * MiB;

// The local socket

export const MAX_MESSAGE_BYTES = 256 * MiB;
export const MAX_VALUES_PER_REQUEST = 1024;
export const MAX_CLIENTS = 1024;
/** Requests that have arrived in part, over all connections. */
export const MAX_INTAKE_BYTES = 1 * GiB;
/** Past any of these three, a connection is not read until it catches up. */
export const MAX_REQUESTS_IN_FLIGHT = 64;
export const MAX_REQUEST_BYTES_IN_FLIGHT = 2 * MiB;
export const MAX_UNSENT_REPLY_BYTES = 1 * MiB;
/** Requests that wait for a handler or a deploy. They do not count against the three above. */
export const MAX_LONG_REQUESTS = 65_536;
export const MAX_STREAMS_PER_CLIENT = 1024;
export const MAX_READS_PER_CLIENT = 16_384;
export const MAX_READ_BYTES = 1 * MiB;
export const MAX_LISTING_BYTES = 64 * MiB;
export const MAX_BYTES_BEFORE_AUTH = 4 * KiB;
export const AUTH_TIMEOUT_MS = 10 * SECOND;
/** How long a connection that is being closed may go on sending, so that it can read why. */
export const LINGER_MS = 2 * SECOND;

// The HTTP API and the dashboard

/** A request's line and headers. The longest key fits, with every byte percent-encoded. */
export const MAX_HTTP_HEAD_BYTES = 4 * MAX_KEY_BYTES;
/** How long a client may stall while it sends a body or takes a reply. */
export const HTTP_SILENCE_MS = 1 * MINUTE;
export const HTTP_KEEP_ALIVE_MS = 30 * SECOND;
/** One-time links that open the dashboard in a browser. */
export const MAX_TICKETS = 16;
export const TICKET_TTL_MS = 1 * MINUTE;
/** How long `memcli dashboard` waits to hear that the browser could not be opened. */
export const BROWSER_WAIT_MS = 1 * SECOND;
/** How long an overview waits for the members' figures, and how old ones it makes do with. */
export const OVERVIEW_WAIT_MS = 250;
export const FIGURES_FRESH_MS = 2.5 * SECOND;
/** A service's recent latency is that of this window and the one before. */
export const LATENCY_WINDOW_MS = 1 * MINUTE;
export const DEFAULT_BROWSED_KEYS = 100;
export const MAX_BROWSED_KEYS = 1000;
/** How long one page of `BrowseKeys` goes on looking for matches. */
export const BROWSE_SEARCH_MS = 250;
export const PARALLEL_INSPECTIONS = 16;

// The Redis dialect

/** The words of one command, and of one transaction. */
export const MAX_REDIS_ARGUMENTS = 2 ** 20;
export const MAX_INLINE_COMMAND_BYTES = 64 * KiB;
export const MAX_CLIENT_NAME_BYTES = 1 * KiB;
/** The keys that one command has under way. */
export const REDIS_KEYS_AT_ONCE = 128;
/** Enough for one SCAN to look through a small pool. */
export const PAGES_PER_SCAN = 32;

// The SDK and the CLI

export const DEFAULT_TIMEOUT_MS = 30 * SECOND;
export const MAX_SDK_CALLS = 2 ** 20;
export const MAX_UNSENT_REQUEST_BYTES = 1 * GiB;
/** The SDK sends a larger value as a stream. */
export const MAX_INLINE_VALUE_BYTES = 1 * MiB;
/** Node runs a timer that is any longer at once. */
export const MAX_TIMER_MS = 2 ** 31 - 1;
/** Of one client of the HTTP API: the calls that it has under way, and its wait for a first answer. */
export const MAX_SDK_HTTP_CONNECTIONS = 256;
export const HTTP_CONTACT_MS = 10 * SECOND;
export const START_TIMEOUT_MS = 30 * SECOND;
export const STOP_TIMEOUT_MS = 15 * SECOND;
export const STATUS_TIMEOUT_MS = 3 * SECOND;
/** How long a file that another version of the single binary unpacked may lie unused. */
export const UNPACKED_FILE_TTL_MS = 7 * 24 * HOUR;
/** One run of `systemctl` or `launchctl`. */
export const SERVICE_MANAGER_TIMEOUT_MS = 60 * SECOND;
/** How long systemd or launchd lets a node hand its data over. packaging/deb/memcloud@.service repeats these three. */
export const SERVICE_STOP_MS = 600 * SECOND;
/** systemd starts a node that keeps failing this many times, this far apart. At boot, its address may be late. */
export const SERVICE_STARTS = 24;
export const SERVICE_RESTART_MS = 5 * SECOND;

// Paging. The library's own bounds are in native/pager/bounds.h.

/** What `memcli run` moves at a time. The library has the same number. */
export const PAGED_UNIT_BYTES = 1 * MiB;
export const MIN_RESIDENT_BYTES = 8 * PAGED_UNIT_BYTES;
/** One process's pages on their way to the pool. */
export const MAX_PAGE_WRITES = 16;
export const PARALLEL_PAGE_FREES = 16;
/** How long a page that cannot be read is asked for again: while a member is silent, and while none is. */
export const PAGE_PATIENCE_MS = 30 * SECOND;
export const PAGE_DOUBT_MS = 2 * SECOND;
export const PAGE_RETRY_MS = 250;
export const COMPILE_TIMEOUT_MS = 5 * MINUTE;

// The pool

/** Chunks that one stream has under way at each hop. */
export const STREAM_WINDOW_CHUNKS = 8;
/** How often a change to a large value starts again because another write came between. */
export const MAX_UPDATE_ATTEMPTS = 16;
export const MAX_HOLDS_PER_MEMBER = 65_536;
/** Keys or records in one page of a listing or a repair. */
export const PAGE_BYTES = 256 * KiB;
/** Partitions that a listing or a flush works on at once. */
export const PARALLEL_PARTITIONS = 32;
/** Partitions, and large values, that repair works on at once. */
export const PARALLEL_REPAIRS = 4;
/** Repair that no change of members called for takes at most this share of the time. */
export const ROUTINE_REPAIR_SHARE = 1 / 10;
export const MAX_REPAIR_REST_MS = 1 * MINUTE;
export const PULSE_MS = 2 * SECOND;
/**
 * How long a member may read from its own copy after a pulse. It is shorter than the silence that ends a link, and
 * longer than two pulses, because the member that answers them counts from the one before.
 */
export const LEASE_MS = 4.25 * SECOND;
/** How long members wait to agree on who is in reach. It outlasts every lease from before they disagreed. */
export const AGREEMENT_TIMEOUT_MS = LEASE_MS;
/** A node that has not run for this long may have been given up by the others: it is that silence, less a pulse. */
export const STALL_MS = 2.5 * SECOND;
/** How long a node waits for a link before it serves alone: when it starts, and when it wakes. */
export const CONTACT_AT_START_MS = 2 * SECOND;
export const CONTACT_AT_WAKE_MS = 5 * SECOND;
/** How long the copies on a member that fell silent are not made again elsewhere. */
export const ABSENCE_GRACE_MS = 30 * SECOND;
/** How long the pool must have been whole, and a tombstone there, before it is collected. */
export const COLLECT_AFTER_MS = 10 * SECOND;
/** How long an operation follows a key whose home keeps changing. */
export const REROUTE_TIMEOUT_MS = 15 * SECOND;
/** How long `stats` and `peers` wait for a member's figures. */
export const REPORT_TIMEOUT_MS = 1 * SECOND;
export const MAX_OPERATIONS_PER_MEMBER = 65_536;
/** A batch of writes takes no more once it holds this much. */
export const WRITE_BATCH_BYTES = 64 * KiB;
/** A hand-over ends when it has moved nothing for this long, and is called off when nobody has asked about it. */
export const DRAIN_STALL_MS = 20 * SECOND;
export const DRAIN_UNATTENDED_MS = 5 * SECOND;
export const DRAIN_POLL_MS = 50;

// Between machines

export const MAX_MEMBERS = 64;
export const MAX_REMOVED_DEVICES = 256;
export const MAX_DENIED_DEVICES = 256;
export const MAX_NAME_LENGTH = 64;
export const MAX_ADDRESSES_PER_DEVICE = 16;
export const MAX_CONNECTIONS = 512;
export const MAX_STRANGER_CONNECTIONS = 128;
export const MAX_NEW_CONNECTIONS_PER_SECOND = 128;
/** Greetings, and requests for a link, that are under way on one connection. */
export const MAX_STREAMS_PER_PROTOCOL = 8;
export const MAX_TUNNELS_PER_LINK = MAX_MEMBERS;
export const MAX_GREETING_BYTES = 256 * KiB;
export const MAX_PEER_FRAME_BYTES = 4 * MiB;
/**
 * What one channel may have in flight. A small call can queue behind this much, and it can arrive as one frame,
 * which a slow network must carry within MAX_SILENCE_MS.
 */
export const PEER_WINDOW_BYTES = 1 * MiB;
export const MAX_PEER_CALLS = 65_536;
export const MAX_UNSENT_PEER_BYTES = 256 * MiB;
export const MAX_JOIN_REQUESTS = 32;
export const MAX_ASKS = 64;
export const MAX_INVITES = 64;
export const MAX_SIGHTINGS = 256;
export const JOIN_REQUEST_TTL_MS = 10 * MINUTE;
export const DEFAULT_INVITE_TTL_MS = 10 * MINUTE;
export const GUEST_TTL_MS = 12 * HOUR;
export const DIAL_TIMEOUT_MS = 5 * SECOND;
/** The head start that each of a device's addresses has on the next. */
export const DIAL_STAGGER_MS = 250;
/** The longest head start that a direct dial has on one through a third member. */
export const RELAY_AFTER_MS = 1 * SECOND;
/** A connection that carries no link is used again only this soon after it last worked. */
export const CONNECTION_REUSE_MS = 2 * SECOND;
/** Changes that come this close together reach the members in one message. */
export const GOSSIP_DELAY_MS = 50;
export const GREETING_TIMEOUT_MS = 5 * SECOND;
export const FAREWELL_TIMEOUT_MS = 1 * SECOND;
export const PEER_CALL_TIMEOUT_MS = 25 * SECOND;
/** A connection that carries no link is closed after this long without a greeting. */
export const STRANGER_IDLE_MS = 15 * SECOND;
export const HEARTBEAT_MS = 2 * SECOND;
/** A link is given up after this much silence, and never after less. */
export const MAX_SILENCE_MS = 4.5 * SECOND;
/** How often an idle node wakes. A link whose silence is about to run out is looked at sooner. */
export const TICK_MS = 1 * SECOND;
export const MAX_REDIAL_MS = 5 * SECOND;

// Services

export const MAX_SERVICES = 256;
/** Deleted services that are remembered, so that a member that was away deletes them too. */
export const MAX_DELETED_SERVICES = 1024;
export const MAX_SERVICE_NAME_LENGTH = 63;
export const MAX_BUNDLE_BYTES = 32 * MiB;
export const MAX_DEPENDENCIES = 128;
export const MAX_ENV_VARIABLES = 256;
export const MAX_ENV_BYTES = 128 * KiB;
export const MAX_STICKY_FIELDS = 16;
export const MAX_WORKERS_PER_SERVICE = 64;
export const MAX_WORKERS_PER_NODE = 256;
/** An idle Node process takes nearly this much. */
export const MIN_WORKER_MEMORY_BYTES = 64 * MiB;
export const MAX_CONCURRENCY = 4096;
export const MAX_QUEUE_LIMIT = 16_384;
export const MAX_HANDLER_TIMEOUT_MS = 24 * HOUR;
export const MAX_IDLE_MS = 24 * HOUR;
export const MAX_ATTEMPTS = 100;
export const MAX_PAYLOAD_BYTES = 16 * MiB;
export const MAX_RESULT_BYTES = 16 * MiB;
export const MAX_UPLOAD_BYTES = 255 * MiB;
/** An error's message with its stack, and a line of a log, are cut to this. */
export const MAX_ERROR_LENGTH = 8 * KiB;
export const MAX_LOG_LINE_LENGTH = 8 * KiB;
/** The causes of an error that are shown with it. */
export const MAX_ERROR_CAUSES = 4;
/** With this much of its output waiting for the daemon, a worker drops what it prints. */
export const MAX_UNSENT_LOG_BYTES = 1 * MiB;
/** Processes that `serve` one service on one machine, each with a cache of its own. */
export const MAX_LOCAL_SERVERS = 64;
export const WORKER_HEARTBEAT_MS = 500;
export const INSTALL_TIMEOUT_MS = 10 * MINUTE;
/** For loading a module and running its init handler. */
export const INIT_TIMEOUT_MS = 10 * MINUTE;
/** How often the CLI asks for news when it follows a log or watches a list. */
export const FOLLOW_POLL_MS = 250;

// Services on a node

export const MAX_DEPLOYS_AT_ONCE = 16;
export const MAX_FIELD_NAME_LENGTH = 256;
/** For loading a module to hear what it declares. */
export const LOAD_TIMEOUT_MS = 1 * MINUTE;
/** How long `deploy`, `rollback` and `scale` wait for their workers, and then for the old ones to go. */
export const ROLLOUT_TIMEOUT_MS = 1 * HOUR;
export const SETTLE_TIMEOUT_MS = 2 * SECOND;
/** How long a node that stops lets requests finish. It is shorter than STOP_TIMEOUT_MS. */
export const STOP_WORKERS_MS = 10 * SECOND;
/** How often members tell each other of their load while there is any. */
export const BUSY_TICK_MS = 250;
export const SCALE_UP_AFTER_MS = 500;
/** How often a worker's memory and timeouts are checked: while it has requests, and otherwise. */
export const BUSY_WATCH_MS = 50;
export const IDLE_WATCH_MS = 500;
/** A worker is killed once a handler is overdue by the first of these, if it has been silent for the second. */
export const ABORT_GRACE_MS = 1 * SECOND;
export const WORKER_SILENCE_MS = 3 * WORKER_HEARTBEAT_MS;
export const FIRST_BACKOFF_MS = 250;
export const MAX_BACKOFF_MS = 30 * SECOND;
/** A worker that was ready for this long ends a streak of failures, and so does this long without a failure. */
export const STEADY_AFTER_MS = 10 * SECOND;
export const SETBACK_MEMORY_MS = 5 * MINUTE;
export const MAX_QUEUE_WAIT_MS = 10 * MINUTE;
/** How long a synchronous request waits where no worker can be had. */
export const NO_WORKER_GRACE_MS = 5 * SECOND;
/** The payloads that a node holds as their caller, and as many again as their host. */
export const MAX_HELD_PAYLOAD_BYTES = 256 * MiB;
/** Large payloads, results and bundles that wait for a member to collect them, and for how long. */
export const MAX_PARCEL_BYTES = 512 * MiB;
export const PARCEL_TTL_MS = 1 * MINUTE;
export const MAX_LEASES_PER_WORKER = 65_536;
export const MAX_HOT_URLS = 256;
export const MAX_HOT_URL_LENGTH = 4 * KiB;
export const WARM_TIMEOUT_MS = 1 * MINUTE;
/** Of each service's log, on each node. */
export const MAX_LOG_BYTES = 2 * MiB;
export const DEFAULT_LOG_LINES = 100;

// Submitted requests

/** Unfinished ones on a node, standby copies included. */
export const MAX_JOBS = 100_000;
export const MAX_JOB_BYTES = 1 * GiB;
/** A request this old fails if its service has no worker. */
export const JOB_TTL_MS = 7 * 24 * HOUR;
export const RESULT_TTL_MS = 24 * HOUR;
/** Past either of these, a node's oldest results go early. */
export const MAX_KEPT_RESULTS = 1_000_000;
export const MAX_KEPT_RESULT_BYTES = 1 * GiB;
export const FIRST_RETRY_MS = 100;
export const SAVE_RETRY_MS = 1 * SECOND;
export const RESULT_POLL_MS = 100;
export const JOBS_PER_PAGE = 1024;
export const PARALLEL_JOB_COPIES = 16;

// The workers' cache

export const MAX_URL_LENGTH = 16 * KiB;
/** For each service: the files that it keeps, those that it waits for, and those that are being written. */
export const MAX_CACHE_ENTRIES = 32_768;
export const MAX_CACHE_MISSES = 4096;
export const PARALLEL_DOWNLOADS = 32;
/** Evicted files that are removed in one turn of the event loop. */
export const MAX_REMOVALS_PER_TURN = 64;
/** How long the order of use may go unsaved. */
export const CACHE_RECENCY_MS = 5 * SECOND;
/** For one miss, with all its waits and retries, and for one upload. */
export const TRANSFER_TIMEOUT_MS = 6 * HOUR;
export const ORIGIN_CONNECT_TIMEOUT_MS = 10 * SECOND;
/** How long an origin may send nothing, before its headers or within its body. */
export const ORIGIN_SILENCE_MS = 30 * SECOND;
export const ORIGIN_ATTEMPTS = 4;
/** The longest pause before the first retry. It doubles for each later one. */
export const ORIGIN_RETRY_MS = 200;
export const MAX_RETRY_AFTER_MS = 10 * SECOND;
export const MAX_REDIRECTS = 10;
export const MAX_CONTENT_ENCODINGS = 2;
export const MAX_ERROR_BODY_BYTES = 4 * KiB;
/** A longer ETag is not kept. */
export const MAX_VALIDATOR_LENGTH = 1 * KiB;
/** How long a node that is getting a file holds a neighbour's question about it, before it says to ask again. */
export const QUESTION_HOLD_MS = 2 * SECOND;
export const QUESTION_TIMEOUT_MS = QUESTION_HOLD_MS + 3 * SECOND;
/** The pause before a question is asked again. */
export const QUESTION_PAUSE_MS = 20;
export const MAX_CALLS_PER_NEIGHBOUR = 16_384;
/** Chunks that one copy from a neighbour has under way. */
export const COPY_WINDOW_CHUNKS = 4;
/** How often a refresh or an upload goes round the neighbours while it still finds stale copies. */
export const MAX_FORGET_ROUNDS = 3;

// The dashboard's page

export const PAGE_POLL_MS = 1 * SECOND;
export const PAGE_REQUEST_TIMEOUT_MS = 30 * SECOND;
/** How often in a row the page tries again by itself when it finds the node's port closed. */
export const MAX_PAGE_RECONNECTS = 3;
export const CHART_SPAN_MS = 1 * MINUTE;
export const KEYS_PER_SCREEN = 100;
export const MAX_KEYS_SHOWN = 1000;
/** By one search for the keys that are short of copies. */
export const MAX_KEYS_EXAMINED = 10_000;
export const PREVIEW_BYTES = 4 * KiB;
export const MAX_LOG_LINES_SHOWN = 500;

// Agent memory

/** gRPC clients take messages of up to 4 MiB unless told otherwise. This bounds an event, and the events of a reply. */
export const MAX_EVENT_BYTES = 4 * MiB - 64 * KiB;
/** Also a session's. */
export const MAX_EVENT_ID_BYTES = 1 * KiB;
/** Late in the year 9999, in every time zone. */
export const MAX_TIMESTAMP_MS = 253_402_128_000_000;
export const MAX_EVENTS_PER_BATCH = 500;
export const MAX_EVENTS_PER_PAGE = 10_000;
export const MAX_NODES_PER_PAGE = 100;
/** Of `child_node_ids`. Browsing gives them all. */
export const MAX_CHILD_IDS = 10_000;
/** On each side of a grip. */
export const MAX_CONTEXT_EVENTS = 1000;
export const MAX_CALLS_PER_MEMORY_CLIENT = 1024;
export const MEMORY_CALL_TIMEOUT_MS = 2 * MINUTE;
export const MEMORY_RECONNECT_MS = 100;
/** How long a daemon that stops waits for the calls under way, and `stop` for the daemon before it kills it. */
export const MEMORY_DRAIN_MS = 2 * SECOND;
export const MEMORY_STOP_MS = 10 * SECOND;
/** A timer stands still while the machine sleeps, so the scheduler looks at the clock this often. */
export const SCHEDULER_NAP_MS = 30 * SECOND;

export const MAX_QUERY_LENGTH = 16 * KiB;
export const MAX_QUERY_TERMS = 32;
export const MAX_SEARCH_HITS = 100;
/** Of more matches than this, the newest are ranked. */
export const MAX_RANKED_MATCHES = 10_000;
export const MAX_HIT_LENGTH = 8000;

export const SEGMENT_IDLE_MS = 30 * MINUTE;
export const SEGMENT_TOKENS = 4000;
/** What a summary reads of a tool's output, and so what that counts for in a segment. */
export const TOOL_RESULT_TOKENS = 250;
/** A period with more nodes below it is summarized from the largest. */
export const MAX_ROLLUP_SOURCES = 100;

export const MODEL_TIMEOUT_MS = 2 * MINUTE;
export const MODEL_ATTEMPTS = 3;
/** The pause before a second attempt, which doubles, and the longest that `Retry-After` may ask for. */
export const MODEL_RETRY_MS = 500;
export const MAX_MODEL_RETRY_MS = 1 * MINUTE;
export const MAX_MODEL_REPLY_BYTES = 16 * MiB;

/** A hook has a second. It waits this long for its input to end, and then this long for an `--endpoint`. */
export const HOOK_INPUT_MS = 400;
export const HOOK_SEND_MS = 300;
/** Of a hook's input, and of a line of an imported file. */
export const MAX_CAPTURE_BYTES = 64 * MiB;
/** In characters. What is captured from an agent is cut to these. */
export const MAX_CAPTURED_MESSAGE = 1024 * 1024;
export const MAX_CAPTURED_OUTPUT = 256 * 1024;
export const MAX_CAPTURED_INPUT = 2000;
/** How much of the end of a transcript a hook reads for the last turn. */
export const TRANSCRIPT_TAIL_BYTES = 4 * MiB;
/** A message that a hook and a transcript both have is one event, if their times are this close. */
export const SAME_MESSAGE_MS = 1 * MINUTE;
export const MAX_BAD_LINES_SHOWN = 100;

// Knowledge base

/** Of a file or a download. */
export const MAX_RESOURCE_BYTES = 32 * MiB;
/** In characters: the text of one document or conversation, and one item's summary. */
export const MAX_RESOURCE_TEXT = 4 * 1024 * 1024;
export const MAX_SUMMARY_LENGTH = 8000;
/** Of an item's `extra`, as JSON. */
export const MAX_EXTRA_BYTES = 64 * KiB;
/** In characters: a scope field's value, a speaker, a message's ID, and a resource's URL. */
export const MAX_LABEL_LENGTH = 2048;
export const MAX_CATEGORIES = 200;
export const MAX_RETRIEVED_ITEMS = 1000;
export const MAX_FACTS_PER_PAGE = 100;
/** Deleted items count too, until the scope is cleared. */
export const MAX_ITEMS_PER_SCOPE = 2 ** 24;
/** For a download, and again for reading a PDF. */
export const RESOURCE_TIMEOUT_MS = 2 * MINUTE;
export const PDF_HEAP_BYTES = 1024 * MiB;
/** A run of `memorize` starts again when another has changed the facts that it built on. */
export const MEMORIZE_ATTEMPTS = 100;
/** What ranking keeps in memory: the scopes that were searched last, up to this many and this many items in all. */
export const MAX_CACHED_SCOPES = 1000;
export const MAX_CACHED_ITEMS = 1_000_000;
/** OpenAI takes 2,048 inputs and 300,000 tokens in a request, and 8,192 tokens in an input. A token is a byte or more. */
export const EMBEDDING_BATCH = 128;
export const EMBEDDING_BATCH_BYTES = 300_000;
export const MAX_EMBEDDED_LENGTH = 2000;
/** How many vectors a search compares in full. With more in a scope, their sketches choose which. */
export const VECTOR_SHORTLIST = 500;

// Logs

export const LOG_FILE_BYTES = 5 * MiB;
export const OLD_LOG_FILES = 3;
