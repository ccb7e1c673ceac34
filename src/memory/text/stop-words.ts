const setOf = (words: string): Set<string> => new Set(words.trim().split(/\s+/));

/** English and Chinese function words. A search ignores them, unless the query has no other words. */
export const FUNCTION_WORDS: ReadonlySet<string> = setOf(`
  a an the this that these those some any each every all both either neither no none such another other others
  i me my mine myself we us our ours ourselves you your yours yourself he him his she her hers it its itself
  they them their theirs themselves who whom whose what which when where why how whatever whether
  am is are was were be been being do does did doing have has had having will would shall should can cannot could
  may might must and or but nor so yet if then else because as than though although while until unless since
  of in on at to for from by with without about into onto over under between through during before after
  up down out off not there here too very also just
  的 了 是 在 和 与 或 也 都 就 而 及 着 吗 呢 吧 啊 我 你 他 她 它 我们 你们 他们 这 那 这个 那个 一个 什么 怎么 为什么
  哪 哪个 哪里 如何 因为 所以 但是 如果 可以 已经 没有 不是 还是 以及 然后
`);

/** Words that say nothing about a subject. They are never keywords, and add nothing to a sentence's score. */
export const FILLER_WORDS: ReadonlySet<string> = setOf(`
  yes yeah yep yup nope okay hey hello bye wow whoa woah oops hmm haha lol please thank thanks sorry welcome congrats
  good great nice cool fine awesome amazing wonderful perfect excellent lovely glad happy sure right wrong true
  better best bad real really super totally definitely absolutely actually basically exactly probably maybe perhaps
  certainly simply quite pretty rather even still already again ever never always often sometimes usually
  now today yesterday tomorrow soon later lately recently currently ago once twice first second last next new old
  much many more most less least few lot lots little bit big small long enough only own same different whole
  one two three thing things stuff something anything nothing everything someone anyone everyone kind sort way ways
  time times day days well back away around along across within via per etc however instead therefore otherwise
  get gets got getting gotten make makes made making take takes took taken taking give gives gave given giving
  goes going gone went come comes came coming put puts keep keeps kept let lets use uses used using try tries tried trying
  see sees saw seen seeing look looks looked looking seem seems sound sounds know knows knew known think thinks thought
  want wants wanted need needs needed like likes liked love loved hope wait feel feels felt feeling mean means
  say says said tell told ask asked talk talked hear heard show shows help helps find found done able gonna wanna gotta
  start started work works worked working check checking understand important possible following redacted
  好的 谢谢 请问 一下 现在 需要 应该 可能 觉得 知道 这样 那么 一些 进行 使用
`);
