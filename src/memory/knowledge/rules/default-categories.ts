import type { CategoryDefinition } from '../api/types.js';

const category = (name: string, description: string, keywords: string): CategoryDefinition =>
  Object.freeze({ name, description, keywords: Object.freeze(keywords.trim().split(/\s+/)) });

export const DEFAULT_CATEGORIES: readonly CategoryDefinition[] = Object.freeze([
  category(
    'profile',
    'Who someone is: identity, age, home and background',
    `born birthday hometown address live apartment nationality pronoun religion email phone timezone`,
  ),
  category(
    'preferences',
    'Likes, dislikes, tastes and opinions',
    `prefer preferred love hate enjoy favorite favourite fan adore`,
  ),
  category(
    'food',
    'Food, drink, cooking and diet',
    `coffee espresso latte roast tea sugar milk juice beverage wine beer eat ate meal breakfast lunch dinner snack
     dessert recipe bake cake bread cheese pizza pasta sushi salad soup meat chicken fruit vegetable chocolate
     spicy vegan vegetarian restaurant cafe cuisine dish`,
  ),
  category(
    'people',
    'Family, friends, relationships and pets',
    `wife husband partner girlfriend boyfriend married wedding mother mom mum father dad parent sister brother
     sibling son daughter child children kid baby grandma grandpa grandmother grandfather aunt uncle cousin
     neighbor neighbour dog puppy cat kitten animal`,
  ),
  category(
    'work',
    'Jobs, projects, deadlines and colleagues',
    `due status milestone launch release roadmap sprint task meeting client customer manager boss coworker team
     company business startup office career profession hire interview promotion report presentation contract`,
  ),
  category(
    'technology',
    'Software, tools, code and systems',
    `programming api database server deploy bug test compiler library framework repository branch commit config
     script terminal editor laptop computer app git docker kubernetes linux sql postgres sqlite redis python
     javascript typescript rust npm vim cache endpoint`,
  ),
  category(
    'health',
    'Health, fitness and medicine',
    `doctor dentist hospital sick illness injury injured pain allergy allergic medication therapy surgery sleep
     stress anxiety exercise workout gym yoga meditation`,
  ),
  category(
    'hobbies',
    'Hobbies, sports, arts and entertainment',
    `activity pastime game music song band concert guitar piano sing dance paint draw photography craft book
     novel movie film theater theatre museum garden hike camping swim swimming running cycling climb ski surf
     football soccer basketball tennis golf chess`,
  ),
  category(
    'travel',
    'Trips, places and holidays',
    `vacation visit flight airport hotel passport visa abroad tour city country beach mountain island`,
  ),
  category(
    'learning',
    'Education, studies and skills',
    `school university college class course lesson degree exam student teacher graduate language fluent workshop`,
  ),
  category(
    'money',
    'Finances, purchases and bills',
    `buy bought pay paid price cost budget salary income savings bank loan mortgage rent tax invoice invest`,
  ),
  category('goals', 'Goals, plans and ambitions', `planning dream aim intend aspire resolution someday`),
]);
